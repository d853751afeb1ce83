"""Lowering the default gains of estimates that ring."""

import numpy as np

from uclf_control.adaptive.linearised import Linearised, calmed

# A double integrator with two loads on its position. Only the first moves the rest point.
LOOP = Linearised(
    A=np.array([[0.0, 1], [-1, -2]]),
    c=np.array([[3.0, 1], [1, 1]]),
    r=np.array([[1.0, 0], [0, 1]]),
    s=np.array([[0.0, 1], [0, 0]]),
    B=np.array([[0.0], [1]]),
    K=np.array([[-1.0, -2]]),
    U=np.array([[0.0, 1]]),
)


def test_calm_gains_are_left_as_they_are():
    gain = np.array([0.05, 0.1])
    assert LOOP.fault(gain)[1] < 2 and (calmed([LOOP], gain) == gain).all()


def test_only_the_gain_at_fault_is_lowered():
    gain = np.array([20, 0.1])
    lowered = calmed([LOOP], gain)
    assert LOOP.fault(gain)[1] > 2 >= LOOP.fault(lowered)[1]
    assert lowered[0] < gain[0] and lowered[1] == gain[1]
