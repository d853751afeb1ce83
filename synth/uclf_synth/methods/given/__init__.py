"""Certifying a V that the user supplies, or finding a point at which it fails."""
