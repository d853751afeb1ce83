"""The Python API."""

import hashlib

import pytest
import sympy as sp

import uclf
from front.plants import certified, slow
from uclf import wording


def test_every_public_name_loads():
    assert all(getattr(uclf, name).__doc__ for name in uclf.__all__)
    assert dir(uclf) == sorted(uclf.__all__) and not hasattr(uclf, "search")


def test_from_sympy_to_a_converging_run(tmp_path):
    x, y, u, a = sp.symbols("x y u a")
    problem = uclf.problem(dynamics={x: y + a * x, y: u}, inputs=[u], parameters={a: (-0.5, 1)})
    uclf.certify(problem, decay=0.1).save(tmp_path / "c.json")
    certificate = uclf.load(tmp_path / "c.json", about=problem)
    assert certificate.decay >= sp.Rational(1, 10) and uclf.simulate(certificate).converged
    with pytest.raises(uclf.Rejected, match="intervals"):
        uclf.load(tmp_path / "c.json", about=uclf.problem(problem, parameters={a: (-1, 1)}))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: uclf.certify(3), "expected a path"),
        (lambda: uclf.certify("lorenz", degree=2.5), "whole number"),
        (lambda: uclf.certify("lorenz", V="x1^2 + u^2"), "`u` is an input"),
        (lambda: uclf.certify(uclf.problem("lorenz", adaptation={"lwa": "log"})), "`law`"),
        (lambda: uclf.export(uclf.problem("lorenz")), "not a certificate"),
        (lambda: uclf.export(certified("paper"), "fortran"), "no format `fortran`"),
    ],
)
def test_misuse_is_an_input_error(call, cause):
    with pytest.raises(uclf.InputError, match=cause):
        call()


@pytest.mark.parametrize("case", ["paper", "motor", "hostile", slow("pendulum")])
def test_the_digest_is_that_of_the_file(case, saved):
    expected = hashlib.sha256(saved(case).read_bytes()).hexdigest()
    assert certified(case).digest == uclf.load(saved(case)).digest == expected


def test_a_box_is_never_shown_larger_than_it_is():
    sides = {
        "x": (-sp.Rational(2, 3), sp.Rational(2, 3)),
        "y": (1000.00001, 1000.5),
        "z": (0.1, 0.3),
    }
    assert wording.box(sides) == "x in [-0.6666, 0.6666], y in [1000.001, 1000.5], z in [0.1, 0.3]"
