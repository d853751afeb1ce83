"""Measurements for docs/benchmarks.md. `python -m benchmarks` rewrites that page's tables."""
