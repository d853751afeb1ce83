"""Text in and out: expressions, problem files and certificate files."""
