"""The design for a problem with `[measurements]`: an observer, a feedback and integrators.

sensed       the plant and its sensors, linearised at the corners of Θ
integrators  what is integrated, so that no offset lasts
gains        the controller as a vector of gains, and first guesses from LQG
costs        what the gains are tuned for, on the sampled and delayed loops
tuning       descent on that cost, and the trade between speed and sensitivity
rounding     the controller in exact numbers and the user's units
advice       what binds, and what would do
patches      the loop on one piece of Θ, in floating point
inequalities a V for that piece, by linear matrix inequalities
ellipsoids   the rounds that size it
proving      the pieces of Θ, the starts, and the stored proofs
design       those steps in order
"""
