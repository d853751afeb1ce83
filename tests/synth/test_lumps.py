"""Finding the lumps of parameters that enter in any way."""

import numpy as np
import pytest
import sympy as sp

from searching import certified, named, searched, written
from uclf_checker.errors import InputError
from uclf_model.conversion import as_sympy
from uclf_model.geometry import measure
from uclf_model.numeric import floats
from uclf_synth.methods.global_.direct import scheduled
from uclf_synth.prepare.framing import Framer


def model_of(problem):
    return Framer(problem, tracking=bool(problem.reference)).chart


@pytest.mark.parametrize(
    ("name", "lumps"),
    [
        ("hover", {"1/m"}),
        ("pendulum_physical", {"1/L", "1/(L**2*m)"}),
        ("boost", {"E", "1/R"}),
        ("cruise_hill", {"1/m", "sin(slope)"}),
        ("frigate", {"1/T", "K/T", "n3/T"}),
        ("chemostat", {"mu_max/(K/4 + 1)"}),
        ("steering", {"1/l"}),
        ("maglev_physical", {"k/m"}),
    ],
)
def test_the_lumps_are_those_that_an_engineer_would_choose(name, lumps):
    found = model_of(named(name)).frame.model.lumps
    assert {str(as_sympy(h)) for h in found.values()} == lumps


def test_a_sum_that_always_comes_together_is_one_lump():
    problem = written(
        {"x": "(a*b + c)*x + (a*b + c)^1*x^3/2 + u"},
        parameters="a = [1, 2]; b = [1, 2]; c = [0, 1]",
    )
    assert len(model_of(problem).frame.model.lumps) == 1


def test_an_angle_inside_a_sine_gives_its_sine_and_cosine_on_a_cut_box():
    problem = written({"x": "sin(x + delta) + u"}, parameters="delta = [0.3, 0.9]")
    model = model_of(problem).frame.model
    assert set(model.lumps) == {"sin_delta", "cos_delta"}
    corner = {"sin_delta": np.sin(0.3), "cos_delta": np.cos(0.9)}
    assert min(floats(g, corner) for g in model.cuts) < 0


@pytest.mark.parametrize("name", ["chemostat", "furuta", "cstr", "cart_pole_physical"])
def test_the_model_is_the_plant_at_every_sample(name):
    problem, rng = named(name), np.random.default_rng(0)
    chart, plant = model_of(problem), problem.plant
    sides = {
        **problem.region,
        **problem.limits,
        **dict(zip(plant.parameters, plant.Theta.bounds, strict=True)),
    }
    at = {x.name: rng.uniform(float(a), float(b), 50) for x, (a, b) in sides.items()}
    hidden = {f"@q{i + 1}": at[theta.name] for i, theta in enumerate(plant.parameters)}
    lumps = {k: floats(h, at) for k, h in chart.frame.model.lumps.items()}
    for typed, lumped in zip(plant.dynamics, chart.plant.dynamics.values(), strict=True):
        true = sp.lambdify(list(sides), typed)(*at.values())
        assert floats(lumped, at | hidden | lumps) == pytest.approx(true, rel=1e-8, abs=1e-9)


def test_a_parameter_that_is_undefined_in_its_interval():
    with pytest.raises(InputError, match=r"not defined at m = 0. Narrow"):
        searched(written({"x": "x/m + u"}, parameters="m = [-1, 1]"))


def test_an_input_inside_a_function_is_kept_where_it_is_bounded():
    tables = {
        "region": "x = [-1, 1]",
        "input_limits": "u = [-1.2, 1.2]",
        "parameters": "m = [1, 2]",
    }
    certificate = searched(written({"x": "x/4 + tan(u)/m"}, **tables), degree=2)
    (x,), (lump,) = certificate.problem.plant.states, certificate.lumps
    for state in np.linspace(-0.9, 0.9, 10):
        for m in (1, 2):
            u = float(certificate.controller[0].subs({x: state, lump: 1 / m}))
            assert abs(u) <= 1.2 and state * (state / 4 + np.tan(u) / m) < 0


def test_a_rest_point_with_no_formula_evaluates_and_differentiates():
    tables = {"parameters": "a = [1, 2]", "equilibrium": "", "region": "x = [0, 2]"}
    certificate = searched(written({"x": "a*cos(x) - x"}, (), **tables), degree=2)
    (a,), (rest,) = certificate.problem.plant.parameters, certificate.equilibrium
    root = float(rest.subs(a, 1))
    assert root == pytest.approx(0.7390851332151607, abs=1e-14)
    slope = np.cos(root) / (1 + np.sin(root))
    assert float(rest.diff(a).subs(a, 1)) == pytest.approx(slope, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["steering", "tracking_car"])
def test_a_car_follows_a_line_that_is_no_equilibrium(name):
    certificate = certified(name, degree=2, effort=0.3)
    assert certificate.tracking and str(certificate.equilibrium[0]) == "10*t"


def test_a_power_over_its_own_base_needs_no_fit():
    problem = written({"x": "(x^3 + x^2*u)/x - 4"}, region="x = [1, 3]", equilibrium="x = 2")
    framer = Framer(problem)
    assert not framer.rows(framer.region).system.remainders


@pytest.mark.slow
def test_inputs_inside_functions_whose_rest_values_have_no_formula():
    certificate = certified("aircraft_trim", method="sos", degree=2, effort=0.1)
    assert len(certificate.design.frame.signals) == 2
    assert measure(certificate).volume > 3


def test_a_gain_that_is_too_sharp_to_fit_is_bounded_by_its_range():
    valve = written(
        {"p": "u*sqrt(10 - p*tanh(50*u))"}, region="p = [-6, 6]", input_limits="u = [-1, 1]"
    )
    assert measure(searched(valve, method="sos", degree=2)).volume > 11


@pytest.mark.parametrize(("term", "count"), [("u", 4), ("u + u^3", 2)])
def test_a_nonlinear_input_s_feedback_uses_fewer_parameters(term, count):
    plant = written(
        {"x": f"a*x + b*x^2 + c*x^3 + d*x^4 + {term}"},
        parameters="a = [0, 1]; b = [0, 1]; c = [0, 1]; d = [0, 1]",
        region="x = [-1, 1]",
        input_limits="u = [-1, 1]",
    )
    framer = Framer(plant)
    system = framer.rows(framer.region).system
    assert sum(scheduled(system, system.domain.box).values()) == count


def heater(most):
    return written(
        {"T": "U*(Ta - T) + q"},
        ("q",),
        parameters="U = [0.8, 1.2]; Ta = [291, 298]",
        equilibrium="T = 315",
        region="T = [300, 330]",
        input_limits=f"q = [0, {most}]",
    )


def test_lumps_that_move_together_are_sheared_if_their_box_leaves_no_room():
    certificate = searched(heater(50), degree=2)
    assert certificate.loop and measure(certificate).volume > 25
    assert len(certificate.lumps) == 2 and np.ptp(certificate.model.plant.Theta.box[1]) < 10


def test_a_lack_of_room_is_that_of_the_declared_parameters():
    with pytest.raises(InputError, match=r"`q` = 13\.\d to 28\.\d"):
        Framer(heater(25))


def test_no_rest_value_is_a_quotient_by_what_some_parameters_make_0():
    """In still air the tilt is 0, so the thrust cannot come from the sideways balance."""
    drone = written(
        {"vx": "-T*sin(a)/m - 0.2*(vx - wind)", "vz": "T*cos(a)/m - 9.81"},
        ("T", "a"),
        parameters="m = [0.4, 0.6]; wind = [-2, 2]",
        equilibrium="vx = 0; vz = 0",
        input_limits="T = [0, 12]; a = [-0.6, 0.6]",
    )
    chart = model_of(drone)
    at = {"inv_m": 2.0, "wind": 0.0} | {f"@{x}": 0.0 for x in chart.c + chart.v}
    assert [floats(u, at) for u in chart.frame.inputs] == pytest.approx([4.905, 0], abs=0.02)


@pytest.mark.slow
def test_a_rest_value_that_multiplies_a_function_gets_a_variable_of_its_own():
    reactor = written(
        {"c": "1 - a*c*exp(T) - b*c^2", "T": "c*exp(T) + u"},
        parameters="a = [1, 2]; b = [1, 2]",
        equilibrium="T = 0",
        region="c = [0.1, 1]; T = [-1, 1]",
        input_limits="u = [-3, 3]",
    )
    framer = Framer(reactor)
    rows = framer.rows(framer.region).chart.frame.rows
    assert all(term.function.variables == {"@e2"} for term in rows["flow e1"].terms)
    assert searched(reactor, method="sos", degree=2, parameter_degree=0).verdict == "certified"
