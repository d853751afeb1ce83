"""Certified adaptive control for nonlinear plants with unknown parameters."""
