"""Robots imported from MJCF and URDF, against MuJoCo's own accelerations."""

import json
import sys
from importlib.util import find_spec
from pathlib import Path

import mujoco
import numpy as np
import pytest
import sympy as sp

import uclf
from in_mujoco import push, true_model
from uclf.cli import main
from uclf_model.numeric import values_of
from uclf_model.symbols import declared

ROBOTS = Path(__file__).parents[1] / "plants" / "robots"
GYMNASIUM = Path(find_spec("gymnasium").origin).parent / "envs" / "mujoco" / "assets"
BALL = '<geom size="0.1" pos="0.3 0 0"/>'


def mjcf(folder, world=f'<body name="b"><joint name="j" axis="0 1 0"/>{BALL}</body>', rest=""):
    (path := folder / "model.xml").write_text(
        f"<mujoco><worldbody>{world}</worldbody>{rest}</mujoco>", encoding="utf-8"
    )
    return path


def assert_matches_mujoco(path, unknown, rng, speed=2):
    problem = uclf.problem(path, unknown=unknown)
    statement = problem.statement
    for _ in range(3):
        truth = {key: rng.uniform(*ends) for key, ends in unknown.items()}
        data = mujoco.MjData(model := true_model(path, truth))
        data.qpos[:] = rng.uniform(-2, 2, model.nq)
        data.qvel[:] = speed * rng.uniform(0.5, 1, model.nv) * rng.choice([-1, 1], model.nv)
        u = [rng.uniform(*map(float, problem.limits.get(u, (-1, 1)))) for u in problem.plant.inputs]
        push(model, data, problem, u)
        mujoco.mj_forward(model, data)
        names = *statement.states, *statement.inputs, *statement.parameters
        at = dict(zip(names, [*data.qpos, *data.qvel, *u, *truth.values()], strict=True))
        rates = values_of(list(statement.dynamics.values()), at)
        np.testing.assert_allclose(rates, np.r_[data.qvel, data.qacc], rtol=0, atol=1e-6)
    return problem


@pytest.mark.parametrize(
    ("path", "unknown"),
    [
        (ROBOTS / "arm.xml", {"hand.mass": (0.2, 2.2), "elbow_torque.gear": (0.8, 1)}),
        (ROBOTS / "gantry.urdf", {"load.mass": (0.5, 3), "swing.damping": (0, 0.1)}),
        (ROBOTS / "seven_joints.urdf", {"payload.mass": (0.2, 3)}),
        (GYMNASIUM / "inverted_pendulum.xml", {"pole.mass": (3, 7)}),
        (GYMNASIUM / "inverted_double_pendulum.xml", {"pole2.mass": (3, 5)}),
        (GYMNASIUM / "reacher.xml", {"fingertip.mass": (0.001, 0.1)}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_models_accelerate_as_in_mujoco(path, unknown):
    assert_matches_mujoco(path, unknown, np.random.default_rng(0))


def random_tree(rng, joints, chain):
    """Any axes, frames and inertias. Some bodies are welded, and some have two joints."""

    def numbers(count, low=-0.4, high=0.4):
        return " ".join(map(str, rng.uniform(low, high, count)))

    bodies, made = [], 0
    while made < joints:
        count = min(rng.choice([0, 1, 1, 1, 2]) if bodies else 1, joints - made)
        text = f'<body name="b{len(bodies)}" pos="{numbers(3)}" quat="{numbers(4)}"'
        text += f' gravcomp="{rng.choice([0, 0, 0, 0.7])}"><inertial pos="{numbers(3)}"'
        text += f' mass="{numbers(1, 1, 3)}"'
        text += f' fullinertia="{numbers(3, 0.2, 0.3)} {numbers(3, -0.02, 0.02)}"/>'
        for k in range(made, made := made + count):
            text += f'<joint name="j{k}" type="{rng.choice(["hinge", "hinge", "slide"])}"'
            text += f' axis="{numbers(3)}" pos="{numbers(3)}" ref="{numbers(1)}"'
            text += f' springref="{numbers(1)}" actuatorfrcrange="-1 2"'
            text += "".join(f' {x}="{numbers(1, 0)}"' for x in ("damping", "stiffness", "armature"))
            text += "/>"
        bodies.append((len(bodies) - 1 if chain else rng.integers(-1, len(bodies)), text))

    def below(parent):
        return "".join(f"{t}{below(k)}</body>" for k, (p, t) in enumerate(bodies) if p == parent)

    motors = "".join(
        f'<general name="u{k}" joint="j{rng.integers(joints)}" gear="{numbers(1, -9, 9)}" '
        f'gainprm="{numbers(1, 1, 2)}" ctrlrange="-2 2" forcerange="-1 3"/>'
        for k in range(joints)
    )
    return below(-1), f'<option gravity="{numbers(3, -9, 9)}"/><actuator>{motors}</actuator>'


@pytest.mark.parametrize(
    ("joints", "chain"),
    [
        *((joints, False) for joints in (1, 2, 3, 5)),
        (3, True),
        pytest.param(7, True, marks=pytest.mark.slow),
    ],
)
def test_random_trees_accelerate_as_in_mujoco(joints, chain, tmp_path):
    rng = np.random.default_rng(joints)
    unknown = {f"j0.{x}": (0.1, 1) for x in ("damping", "armature", "stiffness")}
    unknown |= {"b0.mass": (1, 2), "u0.gear": (1, 5)}
    assert_matches_mujoco(mjcf(tmp_path, *random_tree(rng, joints, chain)), unknown, rng)


def test_a_sliding_joint_has_mujocos_dry_friction(tmp_path):
    path = mjcf(tmp_path, f'<body><joint name="j" axis="0 1 0" frictionloss="1"/>{BALL}</body>')
    assert_matches_mujoco(path, {"j.frictionloss": (0.1, 1)}, np.random.default_rng(0), speed=9)


def test_the_command_writes_a_textbooks_arm(tmp_path, capsys):
    words = ["import", str(ROBOTS / "arm.xml"), "-o", str(target := tmp_path / "arm.toml")]
    choices = ["--unknown", "hand.mass=0.2:2.2", "--rest", "shoulder=pi/8", "--rest", "elbow=-1:1"]
    assert main([*words, *choices, "--json"]) == 0
    answer, problem = json.loads(capsys.readouterr().out), uclf.problem(target)
    assert answer["states"] == ["shoulder", "elbow", "shoulder_dot", "elbow_dot"]
    assert "Contacts are left out" in answer["notes"][0]
    assert problem.table["equilibrium"] == {"shoulder": "pi/8", "elbow": "elbow_target"}
    assert problem.table["input_limits"]["elbow_torque"] == [-15, 15]
    # By hand: 9.81·(1.2·0.175 + 0.35·hand_mass).
    weight = "(2.0601 + 3.4335*hand_mass)*cos(elbow + shoulder)"
    assert problem.table["definitions"]["gravity"][1] == weight
    same = {"unknown": {"hand.mass": (0.2, 2.2)}, "rest": {"shoulder": "pi/8", "elbow": (-1, 1)}}
    assert uclf.problem(ROBOTS / "arm.xml", **same).table == problem.table
    assert main(words) == 2
    assert "--force" in capsys.readouterr().err
    assert uclf.problem(target).table == problem.table


def test_a_urdf_gives_efforts_speed_limits_and_a_passive_rest():
    table = uclf.problem(ROBOTS / "gantry.urdf").table
    assert table["input_limits"] == {"travel_effort": [-40, 40]}
    assert table["region"]["swing_dot"] == [-4, 4]
    assert table["equilibrium"] == {"travel": 0, "swing": 0}


def test_a_passive_joint_that_leans_is_left_to_be_solved_for():
    assert uclf.problem(GYMNASIUM / "inverted_pendulum.xml").table["equilibrium"] == {"slider": 0}


def test_names_stay_text(tmp_path):
    joints = ["sin", "left arm/1", "left arm.1", "x&quot;&#10;[region]", "7", "M", "θ", "t"]
    world = "".join(f'<body><joint name="{name}"/>{BALL}</body>' for name in joints)
    path = mjcf(tmp_path, world, '<actuator><motor name="M" joint="M"/></actuator>')
    statement = uclf.problem(path, unknown=["left arm.1.damping=0:1"]).statement
    names = ("sin_joint", "left_arm_1", "left_arm_1_joint", "x_region", "q7", "M", "θ", "t_joint")
    assert statement.states[:8] == names
    assert (*statement.inputs, *statement.parameters) == ("M_input", "left_arm_1_joint_damping")


def test_missing_assets_matter_only_where_they_give_the_inertia(tmp_path):
    assets = (
        '<asset><mesh file="gone.stl"/><texture name="x" type="2d" file="gone.png"/>'
        '<material name="paint" texture="x"/></asset>'
    )
    mesh = '<geom type="mesh" mesh="gone" material="paint"/>'
    inertial = '<inertial pos="0 0 0" mass="1" diaginertia="2 2 2"/>'
    given = mjcf(tmp_path, f"{mesh}<body><joint/>{inertial}{mesh}</body>", assets)
    assert uclf.problem(given).table["definitions"]["M1_1"] == 2
    with pytest.raises(uclf.InputError, match=r"gone\.stl.*<inertial>"):
        uclf.problem(mjcf(tmp_path, f"<body><joint/>{mesh}</body>", assets))


TWO = f'<body name="a"><joint name="p"/>{BALL}</body><body name="b"><joint name="j"/>{BALL}</body>'


@pytest.mark.parametrize(
    ("world", "rest", "message"),
    [
        (f'<body name="box"><freejoint/>{BALL}</body>', "", "`box`, is a free joint"),
        (f'<body><joint name="hip" type="ball"/>{BALL}</body>', "", "`hip`.*ball joint"),
        (TWO, '<equality><weld name="w" body1="a" body2="b"/></equality>', "`w`.*closed loop"),
        (TWO, '<tendon><fixed name="f"><joint joint="j" coef="1"/></fixed></tendon>', "tendon `f`"),
        (TWO, '<actuator><position name="servo" joint="j"/></actuator>', "`servo` is a servo"),
        (TWO, '<actuator><general joint="j" dyntype="filter"/></actuator>', "1 has dynamics"),
        (TWO, '<option viscosity="0.1"/>', "fluid forces"),
        (f"<body>{BALL}</body>", "", "no joint"),
        ("<body><joint/></body>", "", "MuJoCo cannot read it"),
        ("<body>", "", "MuJoCo cannot read it"),
    ],
)
def test_what_cannot_be_modelled_is_named(world, rest, message, tmp_path):
    with pytest.raises(uclf.InputError, match=message):
        uclf.problem(mjcf(tmp_path, world, rest))


def test_a_model_may_have_another_suffix(tmp_path):
    (path := tmp_path / "arm.mjcf").write_bytes((ROBOTS / "arm.xml").read_bytes())
    assert uclf.problem(path).difference(uclf.problem(ROBOTS / "arm.xml")) is None


def test_a_mimic_joint_is_refused(tmp_path):
    text = (ROBOTS / "gantry.urdf").read_text().replace("<dynamics", '<mimic joint="x"/><dynamics')
    (path := tmp_path / "tied.urdf").write_text(text)
    with pytest.raises(uclf.InputError, match="`travel` has a <mimic>"):
        uclf.problem(path)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"unknown": "hnd.mass=1:2"}, "no body `hnd`. The nearest is `hand`"),
        ({"unknown": "hand.size=1:2"}, "BODY.mass"),
        ({"unknown": "hand.mass=1"}, "needs an interval"),
        ({"unknown": "hand.mass=2:1"}, "low end first"),
        ({"unknown": "hand.mass=-1:1"}, "negative"),
        ({"unknown": "hand.mass"}, "not of the form"),
        ({"unknown": {"hand.mass": ("light", 2)}}, "takes numbers"),
        ({"rest": {"elbow": 30}}, "radians"),
        ({"rest": ["elbow=1", "elbow=2"]}, "twice"),
    ],
)
def test_slips_in_the_choices_are_named(choices, message):
    with pytest.raises(uclf.InputError, match=message):
        uclf.problem(ROBOTS / "arm.xml", **choices)


def test_without_mujoco_the_error_gives_the_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    with pytest.raises(uclf.InputError, match=r'pip install "uclf\[robots\]"'):
        uclf.problem(ROBOTS / "arm.xml")


def test_a_large_graph_is_one_function_in_sympy():
    x, y = declared("x"), declared("y")
    chain = {"a0": "sin(x)"} | {f"a{k + 1}": f"x*a{k}/2 + y*a{k}/2 + 1" for k in range(25)}
    problem = uclf.problem(
        definitions=chain, dynamics={"x, y": "solve([[2, 0], [0, 1]], [a25, y])"}
    )
    row, graph = problem.plant.dynamics[0], problem.statement.dynamics["x"]
    assert row.free_symbols == {x, y} and row.has(sp.sin)
    wanted = values_of([graph, graph.derivative("x")], {"x": 0.7, "y": 1.2})
    assert sp.lambdify([x, y], [row, row.diff(x)])(0.7, 1.2) == pytest.approx(wanted)
    assert float(row.subs({x: 0.7, y: 1.2})) == pytest.approx(wanted[0])
