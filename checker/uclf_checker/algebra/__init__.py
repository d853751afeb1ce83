"""Exact expressions and polynomials, their identities, and their bounds on a box."""
