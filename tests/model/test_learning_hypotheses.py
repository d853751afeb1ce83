"""The checker rejects each broken hypothesis of a quadratic V and of its learning loop."""

import json
from dataclasses import replace
from fractions import Fraction

import pytest

from searching import ROOT
from uclf_checker.check import UNTRACKED, verify
from uclf_checker.errors import Rejected
from uclf_checker.files.certificate import read_design
from uclf_checker.frames.validity import checked_chart
from uclf_checker.theorems.loop import loop_obstacle

HOVER, SERVO, ROTORS = "learning_v3", "pair_v3", "multiplier_v3"
BALL, PITCH, TANKS = "anchored_v3", "offset_v3", "secant_v3"
GROUP = "learner.groups.0."
NOT_DEFINITE = "`{}` fails: it is not shown definite"


def stored(name, changes):
    """The stored file with the entry at each dotted place replaced, or changed by a function."""
    data = json.loads((ROOT / "tests" / "stored" / f"{name}.json").read_text())
    for place, new in changes.items():
        *way, key = (int(part) if part.isdigit() else part for part in place.split("."))
        entries = data
        for part in way:
            entries = entries[part]
        entries[key] = new(entries[key]) if callable(new) else new
    return data


def times(factor):
    def scaled(entry):
        if isinstance(entry, dict):
            return {key: scaled(value) for key, value in entry.items()}
        if isinstance(entry, list):
            return list(map(scaled, entry))
        return str(Fraction(entry) * Fraction(factor))

    return scaled


def plus(term):
    return lambda formula: f"{formula} + {term}"


def lag(rate, changes=()):
    """A proof for dx/dt = `rate` whose ellipsoid passes the face x = −1."""
    region = ["-1", "2"]
    problem = {"inputs": ["u"], "dynamics": {"x": rate}, "input_limits": {"u": [-1, 1]}}
    frame = {"equilibrium": ["0"], "inputs": ["@v1"], "scale": ["1"], "parameters": []}
    frame |= {"region": [region], "rests": [["0", "0"]], "limits": {"u": ["-1", "1"]}}
    plain = {
        "problem": problem | {"region": {"x": region}},
        "frame": lambda old: old | frame,
        "quadratic": lambda old: old | {"V": {"e1^2": "4/5"}, "feedback": [{}]},
        "loop": None,
        "learner": None,
    }
    return stored(HOVER, plain | dict(changes))


DISTURBED = {
    "problem.disturbances": {"gust": [-1, 1]},
    "frame.disturbances": [["-1", "1"]],
    "problem.dynamics.vz": plus("gust"),
}
QUADRATIC = [
    (HOVER, DISTURBED, "has a disturbance"),
    (HOVER, {"problem.dynamics.vz": plus("sign(vz)/1000")}, "or a jump"),
    (HOVER, {"problem.dynamics.vz": plus("sin(t)*vz/1000")}, "varies with time"),
    (HOVER, {"problem.specification": {"constraints": ["z <= 0.1"]}}, "has constraints"),
    (HOVER, {"level": "2"}, "not in its plain form"),
    (HOVER, {"quadratic.decay": "0"}, "not in its plain form"),
    (HOVER, {"quadratic.damping": ["1"]}, "not in its plain form"),
    (HOVER, {"frame.confined": ["v1"]}, "not in its plain form"),
    (HOVER, {"frame.narrow": True}, "takes the whole region"),
    (HOVER, {"ultimate": {"level": "1/2", "box": []}}, "no ultimate set"),
    (HOVER, {"quadratic.V.e1^4": "1"}, "not quadratic"),
    (HOVER, {"quadratic.V.e1": "1"}, "not quadratic"),
    (HOVER, {"quadratic.V.1": "-1"}, "not positive definite"),
    (HOVER, {"quadratic.V.e1^2": "0"}, "not positive definite"),
    (HOVER, {"quadratic.V.e1^2*p1": "1/1000"}, "may not depend on p1"),
    (HOVER, {"quadratic.feedback.0.e1^3": "1"}, "feedback not linear"),
    (HOVER, {"quadratic.feedback": times(2)}, "past its limits"),
    (HOVER, {"frame.inputs.0": plus("z")}, "not its rest value plus a multiple"),
    (HOVER, {"frame.inputs.0": plus("@v1^2")}, "not its rest value plus a multiple"),
    (HOVER, {"frame.inputs.0": "981/100*m"}, "not its rest value plus a multiple"),
    (HOVER, {"frame.region.0": ["-1", "2"]}, "cross a face of the region in z"),
    (HOVER, {"problem.input_limits.command": [-1, 36]}, "cross a face of the region in thrust"),
    (HOVER, {"quadratic.decay": "2"}, NOT_DEFINITE.format("decrease")),
    (HOVER, {"quadratic.feedback": times(-1)}, NOT_DEFINITE.format("decrease")),
    (HOVER, {"problem.dynamics.vz": plus("vz^3")}, NOT_DEFINITE.format("decrease")),
    (SERVO, {"problem.dynamics.q": plus("9*q^3")}, NOT_DEFINITE.format("decrease")),
    (HOVER, {"quadratic.multiplier": [["0"] * 4]}, "multiplier does not fit"),
    (ROTORS, {"quadratic.multiplier": lambda rows: rows[:1]}, "multiplier does not fit"),
    (ROTORS, {"quadratic.multiplier": times(0)}, NOT_DEFINITE.format("decrease")),
    (
        ROTORS,
        {"problem.dynamics.w1, w2": lambda typed: typed.replace("m + 1", "-m - 1"), "loop": None},
        NOT_DEFINITE.format("decrease"),
    ),
    (TANKS, {"problem.input_limits.v2": [-1, 10]}, "cross a face of the region in h"),
    (TANKS, {"frame.region.2.0": "1/100"}, "cross a face of the region in h3"),
    (HOVER, {"proofs": {}}, "`decrease` is missing"),
]
TARGET = {"problem.equilibrium.z": "m/100", "frame.equilibrium.0": "m/100"}
TARGET |= {"frame.rests.0": ["0", "1/32"], "quadratic.V": times("11/10")}
AIMED = {"problem.setpoints": {"goal": [-1, 1]}, "frame.setpoints": [["-1", "1"]]}
UNLIMITED = {"problem.input_limits": {}, "frame.limits": {}, "problem.region.delta": [-1, 1]}
UNLIMITED |= {"frame.region.2": ["-1", "1"]}
LEARNING = [
    (BALL, {"loop.level": None}, "could leave the certified set"),
    (BALL, {"loop.start_level": times("1.06")}, "could leave the loop's set"),
    (BALL, {"loop.level": times(2)}, "can cross a face"),
    (BALL, {"loop.estimate": ["1/10"], "learner.estimate": ["1/10"]}, "can cross a face"),
    (BALL, {"loop.start_level": times("0.5"), "loop.starts": None}, NOT_DEFINITE.format("loop")),
    (PITCH, {"learner.offset": []}, "takes command past its limits"),
    (PITCH, {"learner.offset.0": plus("1")}, "takes command past its limits"),
    (PITCH, {"learner.offset": ["0", "0"]}, "offset does not fit"),
    (PITCH, {"learner.offset.0": plus("sign(@p1)/10^9")}, "offset is not continuous"),
    (PITCH, {"learner.offset.0": plus("@p1/@p1 - 1")}, "offset is not continuous"),
    (PITCH, {"learner.offset.0": plus("@e1/10^9")}, "offset may not depend on @e1"),
    (PITCH, UNLIMITED | {"learner.offset.0": plus("1")}, NOT_DEFINITE.format("loop")),
    (HOVER, {"learner": lambda old: old | {"offset": ["0"]}}, "only an anchored loop"),
    (
        BALL,
        {"loop.start_level": "1/9", "loop.level": "1/2", "loop.starts": None},
        NOT_DEFINITE.format("anchor"),
    ),
    (HOVER, {"learner": None}, "needs a learner"),
    (HOVER, {"problem.measurements": {"y": "z"}}, "not given every state"),
    (HOVER, TARGET, "target of z depends on a parameter"),
    (HOVER, {"learner.groups": []}, "groups are not the plant's"),
    (HOVER, {GROUP + "states": ["z"]}, "groups are not the plant's"),
    (SERVO, {GROUP + "parameters": ["J", "load", "J"]}, "groups are not the plant's"),
    (HOVER, {GROUP + "weights": [["0"]]}, "matrices do not fit"),
    (SERVO, {GROUP + "slopes": ["1"]}, "matrices do not fit"),
    (HOVER, {GROUP + "deviations": times(-1)}, "out of range"),
    (SERVO, {GROUP + "slopes": times(-1)}, "a slope is negative"),
    (HOVER, {GROUP + "slopes.0": plus("@p1^2")}, "a slope may not depend on @p1"),
    (HOVER, AIMED | {GROUP + "slopes.0": plus("@s1")}, "a slope is negative"),
    (HOVER, AIMED | {GROUP + "slopes.0": plus("sign(@s1)^2")}, "or jumps"),
    (HOVER, AIMED | {GROUP + "slopes.0": plus("-@s1^2/4")}, NOT_DEFINITE.format("slope p1")),
    (HOVER, AIMED | {GROUP + "slopes.0": plus("1 - @s1^2")}, "could leave the certified set"),
    (SERVO, {GROUP + "floor": "-1"}, "out of range"),
    (HOVER, {GROUP + "spread": "1"}, "out of range"),
    (HOVER, {GROUP + "divisor.0.0": plus("command/1000")}, "may not depend on command"),
    (HOVER, {GROUP + "divisor.0.0": plus("z/z - 1")}, "divisor is not defined"),
    (HOVER, {"learner.gain.0.0": {"e1": "1"}}, "may not depend on e1"),
    (HOVER, {"learner.estimate": ["3"], "loop.estimate": ["3"]}, "outside Θ"),
    (HOVER, {"problem.simulation": {"estimate": {"m": 1}}}, r"not that of \[simulation\]"),
    (HOVER, {"loop.estimate": ["1"]}, "not in plain form"),
    (HOVER, {"loop.cost_weight": "1"}, "not in plain form"),
    (HOVER, {"loop.start_level": None}, "not in plain form"),
    (HOVER, {GROUP + "divisor": None}, "not affine"),
    (HOVER, {GROUP + "divisor": [["1"]]}, "not affine"),
    (HOVER, {GROUP + "divisor": [["2/3*abs(m)"]]}, "not affine"),
    (SERVO, {GROUP + "divisor.0.0": plus("load/1000")}, "not affine"),
    (HOVER, {GROUP + "spread": "1/2"}, NOT_DEFINITE.format("spread 1")),
    (ROTORS, {GROUP + "spread": "1/10"}, NOT_DEFINITE.format("spread 1")),
    (ROTORS, {GROUP + "weights.1.0": "-9"}, "`(spread 1|decrease)` fails"),
    (HOVER, {GROUP + "weights": times("1/100")}, NOT_DEFINITE.format("decrease")),
    (HOVER, {GROUP + "slopes": times("9/10")}, NOT_DEFINITE.format("slope p1")),
    (SERVO, {GROUP + "slopes.1": "0"}, NOT_DEFINITE.format("slope p2")),
    (HOVER, {"loop.start_level": times("11/10")}, "could leave the certified set"),
    (HOVER, {GROUP + "deviations": times("1/10")}, "could leave the certified set"),
    (SERVO, {GROUP + "deviations.1": times(2)}, "could leave the certified set"),
    (SERVO, {GROUP + "floor": times("11/10")}, "does not pay for the gains' floors"),
    (HOVER, {"loop.starts": times("11/10")}, "a start is above its level"),
    (HOVER, {"loop.starts.2": ["-15", "0"]}, "starts leaves the region"),
]


@pytest.mark.parametrize(("name", "changes", "cause"), QUADRATIC + LEARNING)
def test_a_broken_hypothesis_is_rejected(name, changes, cause):
    with pytest.raises(Rejected, match=cause):
        verify(json.dumps(stored(name, changes)))


@pytest.mark.parametrize("term", ["0", "x*(x + 1)*sqrt(x + 3)/100", "(x + 1)*norm(x, u)/100"])
def test_a_lag_cannot_cross_the_face_at_its_limit(term):
    assert verify(json.dumps(lag(f"u - x + {term}"))).design.level == 1


def test_a_tangent_flow_that_is_not_lipschitz_can_cross_a_face():
    # With u = −1 the state reaches −1 in a finite time, and one solution goes on below it.
    with pytest.raises(Rejected, match="can cross a face"):
        verify(json.dumps(lag("u - x + x*sqrt(abs(x + 1) + max(0, u + 0.99))/100")))


def test_a_state_cannot_cross_the_face_at_which_its_equation_ends():
    paired = {"quadratic.paired": True, "proofs.decrease": {"data": [-3]}}
    assert verify(json.dumps(lag("u + 2 - 2*sqrt(x + 1)", paired))).design.level == 1
    # Below −1 this one has a value, and from −1 it may go on down.
    with pytest.raises(Rejected, match="can cross a face"):
        verify(json.dumps(lag("u + 1 - sqrt(abs(x + 1))", paired)))


def test_a_target_that_holds_only_for_lumps_that_agree():
    data = lag("u - x + 2*m")
    data["problem"] |= {"parameters": {"m": ["0", "1/100"]}, "input_limits": {}}
    model = {"lumps": {"a": "m", "b": "m"}, "dynamics": ["u - x + a + b"]}
    data["frame"] |= {
        "model": model | {"cuts": [], "branches": []},
        "parameters": [["0", "1/100"]] * 2,
        "equilibrium": ["a - b"],
        "inputs": ["-2*b + @v1"],
        "rests": [["-1/50", "1/50"]],
        "limits": {},
    }
    data["quadratic"]["V"] = {"e1^2": "4"}
    # The plant's own proof is true: at the true lumps the rest point is 0.
    assert verify(json.dumps(data)).design.loop is None
    group = {"parameters": ["a", "b"], "states": ["x"], "weights": [["10"]], "floor": "0"}
    group |= {"deviations": ["10", "10"], "slopes": ["1/50"] * 2}
    first, idle = ["1/100", "0"], [[{}]]
    data["learner"] = {"gain": idle, "on_error": idle, "on_rate": idle, "integral_rate": "0"}
    data["learner"] |= {"groups": [group | {"divisor": [["1"]], "spread": "1/100"}]}
    data["learner"]["estimate"] = first
    loop = {"start_level": "1/10", "estimate": first, "starts": None}
    data["loop"] = stored(HOVER, {})["loop"] | loop
    data["proofs"]["slope p2"] = {"data": [-1]}
    with pytest.raises(Rejected, match="target of x depends on a parameter"):
        verify(json.dumps(data))


def test_a_pole_that_only_a_wrong_estimate_reaches():
    problem = {"inputs": ["u"], "parameters": {"a": [-2, 2]}, "region": {"x": [-1, 2]}}
    problem["dynamics"] = {"x": "u - a + 0/(u - a + 2)"}
    frame = {"inputs": ["a + @v1"], "confined": ["v1"], "parameters": [["-2", "2"]], "limits": {}}
    data = lag("u", {"problem": problem})
    design = read_design(data | {"frame": data["frame"] | frame})
    chart = checked_chart(design.problem, design.frame)
    assert "while an estimate is wrong" in loop_obstacle(chart)
    assert loop_obstacle(checked_chart(replace(design.problem, guards=()), design.frame)) is None


@pytest.mark.parametrize("name", [HOVER, "global_v2"])
def test_a_proof_that_ignores_the_reference_says_so(name):
    data = stored(name, {})
    assert UNTRACKED not in verify(json.dumps(data)).design.notes
    data["problem"]["reference"] = {next(iter(data["problem"]["dynamics"])): "sin(t)"}
    assert UNTRACKED in verify(json.dumps(data)).design.notes
