"""The exact checker. It uses rational and ball arithmetic, no solver and no tolerance."""
