"""Margins of linear loops, against closed forms and python-control."""

import math

import control
import numpy as np
import pytest

from uclf_model.margins import delay_margin, gain_margins, peak_sensitivity

# L = 4/(s + 1)³, whose gain may double.
LAGS = np.array([[-1.0, 1, 0], [0, -1, 1], [0, 0, -1]]), np.eye(3)[:, 2:], 4 * np.eye(3)[:1]


def test_the_margins_are_those_of_python_control():
    gain, phase, distance, _, crossover, _ = control.stability_margins(control.ss(*LAGS, 0))
    assert peak_sensitivity(*LAGS) == pytest.approx(1 / distance, rel=1e-3)
    assert gain_margins(*LAGS) == pytest.approx((0, gain), rel=1e-2)
    assert delay_margin(*LAGS) == pytest.approx(math.radians(phase) / crossover, rel=1e-2)


def test_lqr_has_a_peak_of_one_and_may_halve_its_gain():
    A, B = np.array([[0, 1, 0], [9, 0, 1], [0, 0, 1.0]]), np.eye(3)[:, 1:]
    K = control.lqr(A, B, np.eye(3), np.eye(2))[0]
    low, high = gain_margins(A, B, K)
    assert peak_sensitivity(A, B, K) == pytest.approx(1)
    assert 0 < low <= 0.5
    assert high == math.inf


def test_an_estimate_that_nothing_excites_changes_no_margin():
    A, B, K = LAGS
    wider = np.pad(A, (0, 1)), np.pad(B, ((0, 1), (0, 0))), np.pad(K, ((0, 0), (0, 1)))
    for margin in (peak_sensitivity, gain_margins, delay_margin):
        assert margin(*wider) == pytest.approx(margin(*LAGS))


def test_an_unstable_loop_has_no_margin():
    A, B, K = LAGS
    assert peak_sensitivity(A, B, 3 * K) == math.inf
    assert gain_margins(A, B, 3 * K) == (1, 1)
    assert delay_margin(A, B, 3 * K) == 0
