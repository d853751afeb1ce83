"""Reading saved results. Nothing is coerced and nothing is ignored: a file has one reading."""
