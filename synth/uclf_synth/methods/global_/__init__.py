"""Searches for a V that decreases on all of a system's domain: backstepping, and plain SOS."""
