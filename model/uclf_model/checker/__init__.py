"""Intervals over sympy trees."""
