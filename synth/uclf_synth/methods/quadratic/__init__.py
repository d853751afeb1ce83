"""A quadratic V designed by linear matrix inequalities, with the adaptive loop in them."""
