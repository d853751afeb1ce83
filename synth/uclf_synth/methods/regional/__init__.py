"""The search for the largest set {V ≤ level} inside a region."""
