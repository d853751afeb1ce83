"""The ways in which a claim can be proved."""
