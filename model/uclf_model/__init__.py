"""Problems and results in sympy, in the user's names and units. `uclf_checker` decides on them."""
