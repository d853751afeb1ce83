"""The checker rejects an observer's loop when any one hypothesis of its theorem fails."""

import json
from fractions import Fraction

import pytest
from flint import fmpq, fmpq_mat

from searching import ROOT
from uclf_checker.algebra.expression import call, symbol
from uclf_checker.check import verify
from uclf_checker.errors import InputError, Rejected
from uclf_checker.proofs.zonotopes import generators, is_inside

STORED = (ROOT / "tests" / "stored" / "observer_v3.json").read_text()
LOOP, PIECE = "observer.loop", "observer.loop.pieces.0"


def times(factor):
    def scaled(value):
        return [*map(scaled, value)] if isinstance(value, list) else str(Fraction(value) * factor)

    return scaled


def changed(**changes):
    data = json.loads(STORED)
    for path, change in changes.items():
        *keys, last = (int(key) if key.isdigit() else key for key in path.split("."))
        holder = data
        for key in keys:
            holder = holder[key]
        holder[last] = change(holder[last]) if callable(change) else change
    return json.dumps(data)


@pytest.mark.parametrize(
    ("path", "change", "reason"),
    [
        ("observer.drive.0", "mass", "may not depend on mass"),
        ("observer.command.0", "q", "may not depend on q"),
        ("observer.command.0", "1/goal", "not continuous"),
        ("observer.drive.0", "sign(goal)", "not continuous"),
        ("observer.B", lambda rows: rows[1:], "does not fit"),
        ("observer.A", times(0), "no single rest point"),
        ("observer.drive.2", lambda text: f"{text} + 1/1000000", "does not rest where"),
        ("problem.measurements.encoder", "2*q + 1e-9", "does not rest where"),
        ("problem.measurements.encoder", "2*q - w", "fails"),
        ("problem.measurements.encoder", "2*q + 0.01*sign(w)", "a measurement jumps"),
        ("observer.first.1", "30", "a start of the observer's loop is outside"),
        ("observer.M", times(30), "a start of the observer's loop is outside"),
        (f"{LOOP}.starts.0", ["-2", "2"], "a start of the observer's loop is outside"),
        (f"{LOOP}.starts.0", ["-3", "0"], "leaves the region"),
        (f"{LOOP}.steps", times(3), "a step of a set point"),
        (f"{LOOP}.decay", "0", "no positive decay"),
        (f"{LOOP}.decay", "5", "fails"),
        (f"{LOOP}.halvings", lambda tree: [0, *tree], "do not cover"),
        (f"{LOOP}.halvings", lambda tree: [0, *tree, -1], "do not cover"),
        (f"{LOOP}.frame.parameters.0.1", "6/5", "whole interval of mass"),
        (f"{LOOP}.frame.equilibrium.0", "goal/2", "q does not rest where"),
        (f"{LOOP}.frame.narrow", True, "not in plain form"),
        (f"{LOOP}.frame.inputs.0", lambda text: f"{text} + w", "not its rest value plus"),
        (f"{PIECE}.root", times(0), "not positive definite"),
        (f"{PIECE}.root", times(50), "can cross a face"),
        (f"{PIECE}.auxiliary", times(2), "takes torque past its limits"),
        (f"{PIECE}.auxiliary", [None], "takes torque past its limits"),
        (f"{PIECE}.auxiliary", times(-1), "fails"),
        (f"{PIECE}.start_shares", times(2), "a start of the observer's loop is outside"),
        (f"{PIECE}.start_shares", times(-1), "a start of the observer's loop is outside"),
        (f"{PIECE}.step_shares", [], "a step of a set point"),
        ("proofs", lambda all: {k: v for k, v in all.items() if k != "observer 1 2"}, "missing"),
    ],
)
def test_a_broken_hypothesis_is_rejected(path, change, reason):
    with pytest.raises(Rejected, match=reason):
        verify(changed(**{path: change}))


def test_the_stored_proof_holds_and_so_does_its_controller_without_it():
    assert verify(STORED).design.observer.loop.starts[0] == (fmpq(-1, 10), fmpq(1, 10))
    assert verify(changed(**{LOOP: None})).design.observer.loop is None


def test_version_2_holds_no_observer():
    with pytest.raises(InputError, match="version 2 has no key"):
        verify(changed(version=2))


def test_a_zonotope_holds_every_value_and_no_smaller_ellipsoid_holds_it():
    x, box = symbol("x"), {"x": (fmpq(0), fmpq(2))}
    (line, curve) = generators([3 * x + 1, call("sin", x)], box).tolist()
    assert line == [4, 3, 0, 0]
    for at, value in ((0, 0.0), (1, 0.8414709848), (2, 0.9092974268)):
        assert abs(float(curve[0] + curve[1] * (at - 1)) - value) <= float(curve[3]) + 1e-9
    square, halves = [[fmpq(1), fmpq(0)], [fmpq(0), fmpq(1)]], [fmpq(1, 2)] * 2
    assert is_inside(square, halves, fmpq_mat([[2, 0], [0, 2]]))
    assert not is_inside(square, halves, fmpq_mat([[2, 0], [0, fmpq(199, 100)]]))
