"""The searches. They only propose: `uclf_checker` decides.

search      the entry, with the time limit and Ctrl-C
prepare     lumps, the rest point, scaling and fits
refute      a θ at which the plant cannot be stabilised
schedule    the table of methods, the processes that run them, and the score of a design
learning    the default design, a controller that learns
observer    the design for [measurements]
methods     the designs for the gradient laws, global and regional
sos         from claims to cone programs, and back to exact proofs
advice      what to say if there is no certificate
budget      the prices of work, and the rules for stopping
"""
