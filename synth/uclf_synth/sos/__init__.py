"""Sum-of-squares programs: from claims about polynomials to cones, and back to exact proofs."""
