"""A certificate as data, as code and as LaTeX."""
