"""A plant from Python, from sympy's mechanics or from python-control is the one typed by hand."""

import control
import numpy as np
import pytest
import sympy as sp
from scipy import signal
from sympy.physics import mechanics as me

import uclf

x, angle, v, w, force = me.dynamicsymbols("x angle v w force")
M, m, length, g = sp.symbols("M m length g")
TABLES = {"constants": {length: 0.5, g: 9.81}, "parameters": {M: (0.8, 1.2), m: (0.1, 0.2)}}


def typed_cart_pole(v, w):
    return uclf.problem(
        inputs=["force"],
        definitions={
            "mass": [["M + m", "m*length*cos(angle)"], ["m*length*cos(angle)", "m*length^2"]],
            "forces": [f"force + m*length*sin(angle)*{w}^2", "m*g*length*sin(angle)"],
        },
        dynamics={"x": v, "angle": w, f"{v}, {w}": "solve(mass, forces)"},
        **TABLES,
    )


def lagrangian():
    across, up = x + length * sp.sin(angle), length * sp.cos(angle)
    kinetic = (M * x.diff() ** 2 + m * (across.diff("t") ** 2 + up.diff("t") ** 2)) / 2
    return kinetic - m * g * up + force * x


def kane(**constraints):
    frame, origin = me.ReferenceFrame("N"), me.Point("O")
    rod = frame.orientnew("R", "Axis", [-angle, frame.z])
    rod.set_ang_vel(frame, -w * frame.z)
    cart = origin.locatenew("C", x * frame.x)
    cart.set_vel(frame, v * frame.x)
    bob = cart.locatenew("P", length * rod.y)
    bob.v2pt_theory(cart, frame, rod)
    speeds = {"u_ind": [v, w]} | constraints
    method = me.KanesMethod(frame, [x, angle], kd_eqs=[x.diff() - v, angle.diff() - w], **speeds)
    bodies = [me.Particle("cart", cart, M), me.Particle("bob", bob, m)]
    return method, bodies, [(cart, force * frame.x), (bob, -m * g * frame.y)]


def test_lagranges_method():
    problem = uclf.problem(me.LagrangesMethod(lagrangian(), [x, angle]), **TABLES)
    assert problem.difference(typed_cart_pole("x_dot", "angle_dot")) is None
    assert problem.table["dynamics"]["x_dot, angle_dot"] == "solve(mass_matrix, forcing)"


def test_kanes_method():
    method, bodies, loads = kane()
    with pytest.raises(uclf.InputError, match="kanes_equations"):
        uclf.problem(method, **TABLES)
    method.kanes_equations(bodies, loads)
    assert uclf.problem(method, **TABLES).difference(typed_cart_pole("v", "w")) is None


def test_a_mechanics_system_with_a_motor_added():
    system = me.System()
    bob = me.Particle("bob", mass=m)
    system.add_coordinates(x)
    system.add_speeds(v)
    system.add_kdes(x.diff() - v)
    bob.masscenter.set_vel(system.frame, v * system.x)
    system.add_bodies(bob)
    system.add_loads((bob.masscenter, force * system.x))
    problem = uclf.problem(
        system, parameters={m: (1, 2)}, inputs=["u"], dynamics={force: "u - force"}
    )
    assert list(map(str, problem.plant.dynamics)) == ["v", "force/m", "-force + u"]


def test_functions_of_time_name_states_in_every_table():
    problem = uclf.problem(
        me.LagrangesMethod(lagrangian(), [x, angle]),
        region={angle.diff(): (-2, 2)},
        input_limits={force: (-9, 9)},
        specification={"constraints": [sp.Abs(x + angle.diff()) <= 1]},
        **TABLES,
    )
    assert list(map(str, [*problem.region, *problem.limits])) == ["angle_dot", "force"]
    assert str(problem.specification.constraints[0]) == "1 - Abs(angle_dot + x)"


SERVO = control.ss([[0, 1], [0, -0.1]], [[0], [2]], [[1, 0]], 0)


@pytest.mark.parametrize("system", [SERVO, signal.StateSpace(SERVO.A, SERVO.B, SERVO.C, SERVO.D)])
def test_a_state_space_with_uncertain_terms(system):
    parameters = {"A": (0, 1)}
    problem = uclf.problem(system, uncertain={"x[1]": "A*sin(x0)"}, parameters=parameters)
    dynamics = {"x0": "x1", "x1": "-x1/10 + 2*u0 + A*sin(x0)"}
    typed = uclf.problem(inputs=["u0"], dynamics=dynamics, parameters=parameters)
    assert problem.difference(typed) is None


def test_a_state_space_keeps_its_labels_and_may_have_a_disturbance():
    system = control.ss(-1, [[1, 3]], 1, [[0, 0]], states="level", inputs=["pump", "rain"])
    plant = uclf.problem(system, disturbances={"rain": (0, 1)}).plant
    assert (str(plant.inputs), str(plant.dynamics)) == ("(pump,)", "(-level + pump + 3*rain,)")


@pytest.mark.parametrize(
    ("make", "tables", "cause"),
    [
        (lambda: SERVO.sample(0.1), {}, "discrete time"),
        (lambda: control.tf(1, [1, 1]), {}, "control.ss"),
        (lambda: control.nlsys(lambda t, x, u, p: -x, states=1, inputs=1), {}, "`dynamics`"),
        (lambda: control.ss([], [], [], 2), {}, "no states"),
        (lambda: control.ss(np.nan, 1, 1, 0), {}, "finite"),
        (lambda: SERVO, {"uncertain": {"x2": "1"}}, "The states are x0, x1"),
        (lambda: SERVO, {"uncertain": ["1"]}, "by state"),
        (lambda: SERVO, {"uncertain": {"x1": "a*x0"}}, "`a` is not declared"),
        (lambda: SERVO, {"dynamics": {"x1": "1"}}, "already has an equation"),
        (
            lambda: me.LagrangesMethod(lagrangian(), [x, angle], hol_coneqs=[x - angle]),
            {},
            "constraints",
        ),
        (
            lambda: kane(u_ind=[v], u_dependent=[w], velocity_constraints=[v - w])[0],
            {},
            "constraints",
        ),
        (lambda: me.LagrangesMethod((x + v).diff() ** 2, [x]), {}, "not a state"),
        (lambda: me.LagrangesMethod(x.diff() ** 2 + sp.Function("f")(x), [x]), {}, "hold `"),
        (lambda: me.LagrangesMethod(m * x.diff() ** 2, [x]), {}, "`m` is not declared"),
        (lambda: me.Particle("bob"), {}, "LagrangesMethod"),
    ],
)
def test_a_source_that_cannot_be_converted(make, tables, cause):
    with pytest.raises(uclf.InputError, match=cause):
        uclf.problem(make(), **tables)


def test_the_new_tables_take_sympy():
    q, r, a, b, u, d, s = sp.symbols("q r a b u d s")
    problem = uclf.problem(
        inputs=sp.Matrix([u]),
        parameters={m: (1, 2)},
        disturbances={d: (-1, 1)},
        setpoints={s: (0, 1)},
        definitions={"mass": sp.Matrix([[m, 1], [1, 3]]), "f": sp.Matrix([sp.Min(u, 1, 2 + q), d])},
        dynamics={(q, r): sp.Matrix([a - sp.sign(q), sp.Max(b, r)]), (a, b): "solve(mass, f)"},
        equilibrium={q: s},
        specification={"starts": {q: (0, 1)}, "state_cost": {q: 2}, "settling_time": 1.5},
    )
    typed = {
        "q": "a - sign(q)",
        "r": "max(b, r)",
        "a, b": "solve([[m, 1], [1, 3]], [min(1, u, 2 + q), d])",
    }
    assert problem.difference(uclf.problem(problem, dynamics=typed)) is None
    assert problem.specification.settling_time == 1.5


def bead(energy=0, load=0, auxiliary=False):
    """A unit mass on a rod that is tilted by an angle `m`. The rod pushes on it with `normal`."""
    frame, bob = me.ReferenceFrame("N"), me.Particle("bob", mass=1)
    rod = frame.orientnew("R", "Axis", (m, frame.z))
    bob.masscenter.set_vel(frame, v * rod.x + int(auxiliary) * off * rod.y)
    bob.potential_energy = energy
    extra = {"u_auxiliary": [off]} if auxiliary else {}
    method = me.KanesMethod(frame, [x], [v], [x.diff() - v], **extra)
    push = (force + load) * rod.x + (normal * rod.y).express(frame)
    method.kanes_equations([bob], [(bob.masscenter, push)])
    return uclf.problem(method, parameters={m: (1, 2)}).plant


off, normal = me.dynamicsymbols("off normal")


def test_a_systems_potential_energy_is_used():
    system, bob = me.System(), me.Particle("bob", mass=1)
    system.add_coordinates(x)
    system.add_speeds(v)
    system.add_kdes(2 * v - x.diff())
    bob.masscenter.set_vel(system.frame, 2 * v * system.x)
    bob.potential_energy = -m * x**2 / 2
    system.add_bodies(bob)
    system.add_loads((bob.masscenter, force * system.x))
    assert str(uclf.problem(system, parameters={m: (1, 2)}).plant.dynamics[1]) == "force/2 + m*x/2"


def test_a_force_that_is_both_a_load_and_a_potential_counts_once():
    assert str(bead(energy=x**2, load=-2 * x).dynamics[1]) == "force - 2*x"
    with pytest.raises(uclf.InputError, match="potential energy"):
        bead(energy=x**2, load=-x)


def test_auxiliary_speeds_and_forces_are_not_inputs():
    plant = bead(load=-v - off, auxiliary=True)
    assert (str(plant.inputs), str(plant.dynamics)) == ("(force,)", "(v, force - v)")
    with pytest.raises(uclf.InputError, match=r"normal.*auxiliary force is no input"):
        bead(load=-normal / 10, auxiliary=True)
