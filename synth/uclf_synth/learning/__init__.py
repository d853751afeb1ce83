"""The default design: a controller that learns by least squares, inside a proved ellipsoid.

frames      the plant in units of its region and limits
feedback    the LQR of each estimate, as polynomials in it
slopes      samples of the plant's Jacobian
program     V and its own feedback for those samples, by linear matrix inequalities
ellipsoid   rounds of that program
candidates  the ellipsoids that are worth a proof, best first
anchor      an ellipsoid that holds every rest point, where that moves far
estimator   the groups of parameters, and their weights, priors and floors
starts      the first estimate, and the starts that the proof allows
trees       proofs of matrix inequalities, by bisection
design      those steps in order
"""
