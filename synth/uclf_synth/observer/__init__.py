"""The design for a problem with `[measurements]`: an observer, a feedback and integrators.

sensed       the plant and its sensors, linearised at the corners of Θ
integrators  what is integrated, so that no offset lasts
gains        the controller as a vector of gains, and first guesses from LQG
costs        what the gains are tuned for, on the sampled and delayed loops
tuning       descent on that cost, and the trade between speed and sensitivity
rounding     the controller in exact numbers and the user's units
ellipsoids   a V for one piece of Θ, by linear matrix inequalities
proving      the pieces of Θ, the starts, and the stored proofs
design       those steps in order
"""
