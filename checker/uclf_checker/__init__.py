"""The exact checker: all that a user must trust. It uses no solver and no tolerance."""
