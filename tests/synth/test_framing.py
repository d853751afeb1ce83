"""Frames: their independence of units, their rest points, and the reasons for refusing one."""

import re

import numpy as np
import pytest
from flint import fmpq

from searching import named, searched, written
from uclf_checker.algebra.bounds import box_of
from uclf_checker.algebra.expression import symbol
from uclf_checker.errors import InputError
from uclf_checker.frames.roots import has_root
from uclf_checker.frames.validity import checked_chart
from uclf_model.numeric import floats
from uclf_model.reading.problem_file import problem_from_table
from uclf_synth.prepare.framing import Framer
from uclf_synth.prepare.refusals import OutOfReach, Unproved


def checked(problem):
    framer = Framer(problem, tracking=bool(problem.reference))
    return checked_chart(problem.statement, framer.exact_rows(framer.region).chart.frame)


def rest_inputs(chart, **at):
    return [floats(u, at | {f"@{v}": 0 for v in chart.v}) for u in chart.frame.inputs]


def in_other_units(problem, unit, offset, speed):
    """The same plant, with each state and input x read as unit·(x + offset), and time sped up."""
    table = dict(problem.table)
    names = "|".join([*table["dynamics"], *table["inputs"]])

    def converted(value):
        return f"{unit}*({value} + {offset})"

    def rate(text):
        text = re.sub(rf"\b({names})\b", rf"(\1/{unit} - {offset})", text)
        return f"{speed}*{unit}*({text})"

    table["dynamics"] = {x: rate(text) for x, text in table["dynamics"].items()}
    table["equilibrium"] = {x: converted(at) for x, at in table["equilibrium"].items()}
    for part in ("region", "input_limits"):
        table[part] = {x: list(map(converted, side)) for x, side in table[part].items()}
    return problem_from_table(table)


def vessels(first, second, parameters):
    return written(
        {"g": f"(u - ({first}))/area", "h": f"({first} - ({second}))/0.8"},
        parameters=f"area = [0.9, 1.1]; {parameters}",
        equilibrium="h = 1",
        region="g = [0.1, 3]; h = [0.1, 3]",
        input_limits="u = [0, 4]",
    )


PLANTS = {
    "reaction": vessels("0.9*exp(1 - 1/g)", "k*sqrt(h)", "k = [0.8, 1.2]"),
    "radiation": vessels("0.7*g + 0.3*g^4", "k*h", "k = [0.8, 1.2]"),
    "fourth_power": vessels("0.8*g^4", "k*h", "k = [0.8, 1.2]"),
    "saturation": vessels("g", "k*h/(half + h)", "k = [1.8, 2.2]; half = [0.9, 1.1]"),
    "shaft": written(
        {"q": "v", "v": "(k*z + c*(w - v) - sin(q))/J", "z": "w - v", "w": "u - k*z - c*(w - v)"},
        parameters="k = [18, 22]; c = [0.4, 0.6]; J = [0.8, 1.2]",
        equilibrium="q = 0.4",
        region="q = [-1.2, 1.6]; v = [-3, 3]; z = [-0.6, 0.6]; w = [-5, 5]",
        input_limits="u = [-10, 10]",
    ),
}


@pytest.mark.parametrize("name", PLANTS)
def test_other_units_give_the_same_lumps_rate_and_scaled_equations(name):
    plain, other = checked(PLANTS[name]), checked(in_other_units(PLANTS[name], 250, 40, 1000))
    assert other.frame.model.lumps == plain.frame.model.lumps
    assert other.frame.rate == 1000 * plain.frame.rate
    assert other.frame.scale == tuple(250 * size for size in plain.frame.scale)
    assert len(plain.d) == len(other.d) == (2 if name == "saturation" else 0)
    rng = np.random.default_rng(0)
    at = {f"@{x}": rng.uniform(-0.3, 0.3, 20) for x in plain.ring.names()} | {"@c1": 0}
    for row, flow in plain.meanings("flow").items():
        assert floats(other.meanings("flow")[row], at) == pytest.approx(floats(flow, at), 1e-3)


@pytest.mark.parametrize("zero", [0, 273])
def test_a_heater_is_affine_in_the_same_lumps_in_celsius_and_in_kelvins(zero):
    heater = written(
        {"T": "(P - h*(T - Ta))/4000"},
        ("P",),
        parameters=f"h = [5, 15]; Ta = [{10 + zero}, {30 + zero}]",
        equilibrium=f"T = {60 + zero}",
        region=f"T = [{zero}, {120 + zero}]",
        input_limits="P = [0, 1500]",
    )
    box = np.array(checked(heater).frame.parameters, dtype=float)
    assert box == pytest.approx(np.array([[5, 15], [-150, 150]]), rel=1e-3)


def test_the_rate_does_not_follow_a_fast_winding():
    def motor(inductance):
        return written(
            {"q": "w", "w": "50*i - 0.1*w", "i": f"(u - i - 0.05*w)/{inductance}"},
            region="q = [-2, 2]; w = [-50, 50]; i = [-10, 10]",
            input_limits="u = [-24, 24]",
        )

    assert checked(motor(1e-4)).frame.rate == checked(motor(1e-6)).frame.rate < 25


def test_a_rest_input_is_not_refused_for_its_loose_bound():
    """The input at rest is a quartic in a root, and lies between 0.4 and 1.8."""
    plant = vessels("0.83*g + 0.28*g^4", "k*h/(0.73 + h)", "k = [1.77, 2.99]")
    assert checked(in_other_units(plant, 250, 40, 1000)).c == ("c1",)


def test_a_rest_value_whose_parameter_occurs_twice_is_bounded_closely():
    tables = {"parameters": "a = [0, 1]", "equilibrium": "x = 0", "region": "y = [-0.001, 0.252]"}
    chart = checked(written({"x": "y - a + a^2", "y": "u"}, **tables))
    assert float(chart.rests[1][1]) < 0.252


def test_the_rate_of_a_sampled_loop_follows_the_unit_of_time():
    def rate(speed):
        tables = {"region": "x = [-1, 1]; v = [-1, 1]", "input_limits": "u = [-1, 1]"}
        tables["specification"] = f"sample_period = {0.01 / speed}"
        plant = written({"x": f"{speed}*v", "v": f"{speed}*u"}, **tables)
        return float(checked(plant).frame.rate) / speed

    assert rate(1) == pytest.approx(rate(3), rel=0.05)


def test_a_bound_that_is_only_unproved_does_not_blame_the_plant():
    """The region holds a − b on Θ, but not on the box of the intervals."""
    plant = written(
        {"x": "y - a + b", "y": "u"},
        parameters="a = [0, 1]; b = [0, 1]",
        parameter_set='inequalities = ["a >= b"]',
        equilibrium="x = 0",
        region="y = [-0.5, 2]",
    )
    with pytest.raises(Unproved, match="at every sample `y` rests inside"):
        Framer(plant)
    result = searched(plant)
    assert result.verdict == "inconclusive" and "no sample shows a fault" in result.reason
    assert result.advice[0].startswith("At every sample `y` rests inside")


def test_a_table_may_end_where_the_region_does():
    table = "interp(x, [-1, 0.2, 0.25, 1], [-1, 0.2, 0.26, 0.9])"
    chart = checked(written({"x": f"a*{table} + u"}, parameters="a = [1, 2]", region="x = [-1, 1]"))
    assert floats(chart.plant.dynamics["x"], {"x": 1, "a": 1, "u": 0}) == pytest.approx(0.9)


def test_a_rest_value_with_a_root_inside_an_angle_is_accepted():
    (angle, _) = checked(named("true_rest")).frame.equilibrium
    assert floats(angle, {"P": 0.5}) == pytest.approx(np.pi / 6)


@pytest.mark.parametrize("unit", [0.1, 0.4, 1, 2.5])
def test_a_side_that_the_region_leaves_out_follows_its_units(unit):
    def reach(unit):
        tables = {"region": "v = [-1, 1]", "input_limits": "u = [-1, 1]"}
        return float(Framer(written({"x": f"{unit}*v", "v": "u/2"}, **tables)).region[0][1]) / unit

    assert reach(unit) == pytest.approx(reach(1000), rel=0.1)


@pytest.mark.parametrize(
    ("rate", "tables", "point"),
    [
        ("u - 3*a", {"input_limits": "u = [-5, 5]"}, "With a = 2, it is 6"),
        ("u + 1/(x - a)", {"region": "x = [-1, 1.5]"}, r"fails at x = (1[.\d]*), a = \1"),
        ("u/a + sqrt(1 - x^2/a)", {"region": "x = [-1.2, 1.2]"}, r"at x = -?1.2, a = 1\."),
    ],
)
def test_a_refusal_gives_a_point_that_shows_it_in_the_user_s_names(rate, tables, point):
    with pytest.raises(InputError, match=point) as refusal:
        checked(written({"x": rate}, parameters="a = [1, 2]", **tables))
    assert "@" not in str(refusal.value) and "inv_a" not in str(refusal.value)


def lifter(force, limits, **lags):
    return written(
        {"z": "v", "v": f"({force})/m - 9.81", **lags},
        ("u1", "u2"),
        parameters="m = [0.9, 1.1]",
        equilibrium="z = 0",
        region="z = [-1, 1]; v = [-2, 2]",
        input_limits=limits,
    )


@pytest.mark.parametrize(
    ("plant", "expected"),
    [
        (lifter("u1 + u2", "u1 = [-6, 6]; u2 = [-6, 6]"), [4.905, 4.905]),
        (lifter("u1 - u2", "u1 = [-1, 1]; u2 = [-10, 10]"), [0.892, -8.918]),
        (lifter("a + b", "u1 = [-6, 6]; u2 = [-6, 6]", a="u1 - a", b="u2 - b"), [4.905, 4.905]),
        (lifter("u1^2 + u2^2", "u1 = [0, 2.5]; u2 = [0, 2.5]"), [2.107, 2.317]),
    ],
)
def test_redundant_inputs_share_the_holding_effort(plant, expected):
    assert rest_inputs(checked(plant), inv_m=1) == pytest.approx(expected, abs=0.02)


def test_inputs_that_cannot_hold_the_plant_together_are_refused():
    with pytest.raises(InputError, match=r"With m = 1.1, it is 5.4.*chose the value of `u2`"):
        Framer(lifter("u1 + u2", "u1 = [-5, 5]; u2 = [-5, 5]"))


def follower(**tables):
    dynamics = {"x": "a*x + u", "y": "-y + x + w"}
    return written(dynamics, ("u", "w"), parameters="a = [-1, 1]", **tables)


def test_an_equilibrium_holds_beside_a_reference():
    chart = checked(follower(reference='x = "sin(t)"', equilibrium="y = 2"))
    assert [x.text() for x in chart.frame.equilibrium] == ["sin(t)", "2"]


@pytest.mark.parametrize("tracking", [False, True])
def test_a_state_cannot_both_rest_and_follow(tracking):
    with pytest.raises(InputError, match="`x` cannot both rest"):
        Framer(follower(reference='x = "sin(t)"', equilibrium="x = 2"), tracking=tracking)


@pytest.mark.parametrize("method", ["auto", "contraction", "sos"])
def test_a_reference_out_of_reach_is_refused_with_the_time_and_the_parameter(method):
    """With a = −1 the input is 8·√2·sin(t + π/4), which is 10 at t = 0.2987."""
    plant = follower(reference='x = "8*sin(t)"; y = 0', input_limits="u = [-10, 10]")
    with pytest.raises(OutOfReach, match=r"With a = -1, it runs out at t = 0\.2987"):
        searched(plant, method=method)


def test_a_reference_just_within_reach_is_framed():
    chart = checked(follower(reference='x = "8*sin(t)"; y = 0', input_limits="u = [-11.5, 11.5]"))
    assert chart.frame.tracking


@pytest.mark.parametrize(
    ("output", "wanted", "rest"),
    [("2*sin(q)", "1", np.pi / 6), ("q + sin(q)", "1", 0.510973), ("m*sin(q)", "0.5", np.pi / 6)],
)
def test_a_target_on_a_definition_gives_the_rest_point(output, wanted, rest):
    arm = written(
        {"q": "v", "v": "u/m - cos(q)"},
        parameters="m = [0.8, 1.2]",
        definitions=f'tip = "{output}"',
        equilibrium=f"tip = {wanted}",
        region="q = [0, 1.2]; v = [-2, 2]",
    )
    frame = checked(arm).frame
    at = {"m": 1, "inv_m": 1, "@c1": float(frame.roots[0][0]) if frame.roots else 0}
    assert floats(frame.equilibrium[0], at) == pytest.approx(rest, abs=1e-6)


def test_a_target_that_contradicts_a_fixed_state_is_named():
    plant = written({"q": "u"}, definitions='tip = "2*q"', equilibrium="tip = 1; q = 1")
    with pytest.raises(InputError, match="`tip` cannot have the value"):
        Framer(plant)


def in_wind(wind):
    drag = f"c*norm(vx - {wind}, vy)"
    return written(
        {"vx": f"(fx - {drag}*(vx - {wind}))/m", "vy": f"(fy - {drag}*vy)/m"},
        ("fx", "fy"),
        parameters="c = [0.1, 0.4]; m = [0.8, 1.2]",
        region="vx = [-3, 3]; vy = [-3, 3]",
        input_limits="fx = [-6, 6]; fy = [-6, 6]",
    )


@pytest.mark.parametrize("wind", ["0", "0.5"])
def test_drag_by_a_norm_is_framed_where_the_airspeed_passes_through_0(wind):
    chart = checked(in_wind(wind))
    assert list(chart.frame.model.lumps) == ["inv_m", "c_over_m"] and not chart.d


def test_drag_in_still_air_has_polynomial_rows():
    framer = Framer(plant := in_wind("0"))
    chart = checked_chart(plant.statement, framer.rows(framer.region).chart.frame)
    assert not any(term.anchored for term in chart.frame.rows["flow e1"].terms)


def test_a_root_is_proved_through_a_gain_only_if_that_is_nowhere_0():
    c, gain = symbol("c"), symbol("gain")
    roots, equations = box_of(["c"], [(fmpq(-1), fmpq(1))]), [gain * (c + c**3 / 9)]
    assert has_root(equations, roots, box_of(["gain"], [(fmpq(1, 1000), fmpq(1000))]), budget=1)
    assert not has_root(equations, roots, box_of(["gain"], [(fmpq(0), fmpq(1))]), budget=100)


def test_parameters_that_the_inequalities_leave_out_are_not_blamed_for_a_lost_root():
    """The rest point is lost once a + b is above 2.65."""
    plant = written(
        {"x": "(a + b)/4 - x*exp(-x/1.8)"},
        (),
        parameters="a = [0, 2]; b = [0, 2]",
        parameter_set='inequalities = ["a + b <= 2"]',
        equilibrium="",
        region="x = [-1, 1.5]",
    )
    with pytest.raises(Unproved, match="none was found with a = 2, b = 2"):
        Framer(plant)


def test_a_state_whose_rest_takes_most_of_its_side_is_scaled_by_the_room_left():
    """Scaled by their half-widths, the upper tanks get no seed that has a set."""
    framer = Framer(named("quadruple_tank"))
    chart = framer.rows(framer.region, sketch=True).chart
    assert all(float(high - low) >= 0.999 for low, high in chart.inner)
