"""Problems and results in sympy, in the user's names and units. `uclf_checker` decides on them.

reading     files as people type them
numerics    the compiled plant, rest values, LQR and sampled loops, which both stages use
"""
