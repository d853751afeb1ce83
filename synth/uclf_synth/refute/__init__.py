"""The search for a proof that no controller can exist."""
