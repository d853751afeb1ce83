"""The theorems. Each module turns the hypotheses of one into claims, or checks them itself."""
