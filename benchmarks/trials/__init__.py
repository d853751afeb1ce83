"""Measures of an exported controller that use none of uclf's code, so that they can judge it.

plant      a problem file as sympy expressions, with its rest points and its LQR
rig        an exported C controller, sampled, in closed loop with that plant
regret     its cost over the least that any input could reach with θ known
exported   the rig for either precision, and the time of a step
generate   ordinary plants drawn at random, each with a twin in other units

Source: the trials that came with the project's requirements. Their seeds and behaviour are
unchanged, so that figures stay comparable. They need gcc, and casadi from the `bench` extra.
"""
