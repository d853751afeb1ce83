"""The learning controller: least squares, the LQR of the estimate, and V's own feedback behind it.

`uclf_checker.theorems.learning` has the law and the conditions of its proof.
"""
