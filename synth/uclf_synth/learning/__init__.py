"""The default design: a controller that learns by least squares, inside a proved ellipsoid.

frames      the plant in units of its region and limits
feedback    the LQR of each estimate, as polynomials in it
ellipsoid   V and its own feedback, by linear matrix inequalities
estimator   the groups of parameters, and their weights, priors and floors
trees       proofs of matrix inequalities, by bisection
design      those steps in order
"""
