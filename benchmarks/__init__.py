"""The measurements of docs/benchmarks.md. `python -m benchmarks` writes docs/tables/."""
