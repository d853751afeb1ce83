"""The plant in floating point, for the search and the controller. No verdict rests on it.

`values` evaluates expressions at many points, and `roots` solves for rest values. `plant` is a
chart's flow with its linearisation, `lqr` the regulator, and `digital` a sampled loop. Polynomials
are evaluated by `uclf_model.sampling`, and a set's volume comes from `uclf_model.rays`.
"""
