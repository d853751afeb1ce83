"""What json, csv and latex hold, checked with none of uclf's own mathematics."""

import csv
import io
import json
import math
import re
import tomllib
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import uclf
from front.plants import CASES, certified, slow
from true_plant import assert_claims_hold
from uclf.bundled import bundled
from uclf.cli.flags import FORMATS
from uclf_model.symbols import TIME


def reader(names):
    """Reads expressions with sympy's parser, not ours."""
    symbols = {name: sp.Symbol(name, real=True) for name in [*names, "t"]}
    return lambda text: sp.sympify(str(text), locals=symbols, rational=True)


def in_doubles(text, point):
    """The value that a user's own program would get."""
    return eval(text.replace("^", "**"), vars(math) | {str(k): v for k, v in point.items()})


@pytest.mark.parametrize("case", ["paper", "motor", "varying", slow("pendulum")])
def test_the_exported_claims_hold_on_the_original_equations(case):
    table = tomllib.loads(bundled()[CASES[case][0]].read_text())
    data = json.loads(uclf.export(certified(case), "json"))
    assert (data["states"], data["parameters"]) == (
        list(table["dynamics"]),
        list(table["parameters"]),
    )
    read = reader(data["states"] + data["inputs"] + data["parameters"])
    x, theta = ([read(name) for name in data[key]] for key in ("states", "parameters"))
    V, Q, t = read(data["V"]), read(data["Q"]), read("t")
    u = {read(name): read(text) for name, text in data["controller"].items()}
    rates = [read(row).subs(u) for row in table["dynamics"].values()]
    dV = V.diff(t) + sum(V.diff(state) * rate for state, rate in zip(x, rates, strict=True))
    values = sp.lambdify([x, theta, t], [V, Q, dV, *u.values()])

    rng = np.random.default_rng(0)
    box = np.array(list((data["region"] or dict.fromkeys(x, (-4, 4))).values()), dtype=float)
    points = rng.uniform(*box.T, (20_000, len(x))).T
    others = rng.uniform(*np.transpose(list(table["parameters"].values())), (20_000, len(theta))).T
    times = rng.uniform(0, 20, 20_000)
    V_at, Q_at, dV_at, *u_at = values(points, others, times)
    inside = V_at <= (data["level"] or np.inf)
    assert inside.sum() > 500
    assert (V_at[inside] > 0).all() and (Q_at[inside] > 0).all()
    assert (dV_at + Q_at <= 1e-9 * (1 + np.abs(dV_at)))[inside].all()
    for name, (low, high) in table.get("input_limits", {}).items():
        applied = u_at[data["inputs"].index(name)][inside]
        assert low <= applied.min() and applied.max() <= high
    for k, side in enumerate(box if data["region"] else []):
        on_face = points.copy()
        on_face[k] = rng.choice(side, 20_000)
        assert (values(on_face, others, times)[0] >= data["level"]).all()
    rest = {read(name): read(text) for name, text in data["equilibrium"].items()}
    assert all(sp.expand(e.subs(rest)) == 0 for e in (V, *rates))


@pytest.mark.parametrize(
    "case", ["paper", "motor", "varying", "eleven", "lumped", "commanded", slow("metric")]
)
def test_both_tables_of_coefficients_add_up_to_the_formulas(case):
    data = json.loads(uclf.export(certified(case), "json"))
    read = reader([*data["states"], *data["estimates"], *data["setpoints"]])
    variables, terms = data["coefficients"]["variables"], data["coefficients"]["terms"]
    assert all(state in label for state, label in zip(data["states"], variables, strict=False))
    sums = {}
    rows = list(csv.DictReader(io.StringIO(uclf.export(certified(case), "csv"))))
    for term, row in zip(terms, rows, strict=True):
        exact = Fraction(term["coefficient"])
        assert exact == Fraction(int(row["numerator"]), int(row["denominator"]))
        assert float(row["coefficient"]) == term["value"] == float(exact)
        assert [int(row[label]) for label in variables] == term["exponents"]
        powers = (read(v) ** k for v, k in zip(variables, term["exponents"], strict=True))
        place = term.get("matrix"), term.get("row"), term.get("column")
        sums[place] = sums.get(place, 0) + exact * sp.Mul(*powers)
    for (matrix, i, j), total in sums.items():
        formula = data["metric"][matrix][i - 1][j - 1] if matrix else data["V"]
        assert sp.expand(total - read(formula)) == 0


def test_a_far_interval_loses_no_digits_in_doubles():
    certificate, rng = certified("far"), np.random.default_rng(0)
    data, plant = json.loads(uclf.export(certificate, "json")), certificate.problem.plant
    rows = list(csv.DictReader(io.StringIO(uclf.export(certificate, "csv"))))
    for values in rng.uniform([-1, -1, -1, 10000], [1, 1, 1, 10001], (5, 4)).tolist():
        point = dict(zip(plant.states + plant.parameters, values, strict=True))
        exactly = {symbol: sp.Rational(value) for symbol, value in point.items()}
        V, u = (float(e.xreplace(exactly)) for e in (certificate.V, *certificate.controller))
        labels = {label: in_doubles(label, point) for label in data["coefficients"]["variables"]}
        powers = [np.prod([v ** int(row[label]) for label, v in labels.items()]) for row in rows]
        from_csv = np.dot([float(row["coefficient"]) for row in rows], powers)
        found = in_doubles(data["V"], point), from_csv, in_doubles(data["controller"]["u"], point)
        assert found == pytest.approx((V, V, u), rel=1e-9)


def test_time_and_a_state_named_t_are_told_apart():
    certificate = uclf.certify({"inputs": ["u"], "dynamics": {"t": "sin(@t)*t + u"}})
    (t,) = certificate.problem.plant.states
    data = json.loads(uclf.export(certificate, "json"))
    assert (data["states"], data["time"]) == (["t"], "time")
    exact = certificate.controller[0].xreplace({t: 2, TIME: 3})
    assert certificate.controller[0].has(TIME)
    assert in_doubles(data["controller"]["u"], {"t": 2, "time": 3}) == pytest.approx(float(exact))
    assert r"\frac{d}{d\mathrm{time}} t" in uclf.export(certificate, "latex")


def test_lumps_are_written_in_the_declared_parameters():
    data, point = json.loads(uclf.export(certified("lumped"), "json")), {"m": 2, "k": -1, "c": 0.1}
    assert data["parameters"] == ["m", "k", "c"] and data["estimates"] == list(data["lumps"])
    lumps = {name: in_doubles(text, point) for name, text in data["lumps"].items()}
    library = uclf.Controller(certified("lumped"), estimate=point)
    u = in_doubles(data["controller"]["force"], lumps | {"p": 0.3, "V": -0.2})
    assert [u] == pytest.approx(library.step([0.3, -0.2], 0, 0))


@pytest.mark.slow
def test_a_rest_point_with_no_formula_is_written_out():
    data = json.loads(uclf.export(certified("implicit"), "json"))
    rest = data["rest_equations"]
    assert rest["error"] < 1e-9
    for a in (0.4, 0.53, 0.6):
        y = in_doubles(data["equilibrium"]["y"], {"a": a})
        assert a - y - math.exp(y) / 4 == pytest.approx(0, abs=1e-9)
        assert in_doubles(data["V"], {"a": a, "x": 0, "y": y}) == pytest.approx(0, abs=1e-15)
        fits = (in_doubles(text, {"a": a}) for text in rest["fits"])
        point = dict(zip(rest["unknowns"], fits, strict=True)) | {"a": a}
        assert all(abs(in_doubles(g, point)) < 1e-8 for g in rest["equations"])
    assert "The rest point solves" in uclf.export(certified("implicit"), "latex")


@pytest.mark.slow
def test_a_v_that_is_no_polynomial_has_a_formula_and_no_table():
    data = json.loads(uclf.export(certified("arm"), "json"))
    assert data["tracking"] and data["coefficients"] is None
    library = uclf.Controller(certified("arm"))
    point = dict(zip(data["estimates"], library.estimate, strict=True))
    u = in_doubles(data["controller"]["u"], point | {"q": 0.3, "w": -1, "t": 2})
    assert [u] == pytest.approx(library.step([0.3, -1], 2, 0))
    with pytest.raises(uclf.InputError, match="no polynomial"):
        uclf.export(certified("arm"), "csv")


def test_the_json_controller_is_the_input_that_is_applied_saturation_included():
    data = json.loads(uclf.export(certified("commanded"), "json"))
    assert data["setpoints"] == {"target": [-0.5, 0.5]}
    for x in (-0.99, 0.1, 0.99):
        library = uclf.Controller(certified("commanded"), estimate=0.2)
        u = in_doubles(data["controller"]["u"], {"x": x, "a": 0.2, "target": 0})
        assert [u] == pytest.approx(library.step([x], 0, 0))


@pytest.mark.parametrize("case", ["paper", "commanded", "lumped", slow("metric")])
def test_the_csv_s_own_words_read_alike_in_any_encoding(case):
    text = uclf.export(certified(case), "csv")
    assert text.isascii() and "U+" not in text


def test_eleven_states_keep_their_order():
    names = [f"x{k}" for k in range(1, 12)]
    assert json.loads(uclf.export(certified("eleven"), "json"))["states"] == names
    assert uclf.export(certified("eleven"), "csv").split(",")[:11] == names


@pytest.mark.parametrize("kind", [kind for kind in FORMATS if kind != "fmu"])
@pytest.mark.parametrize(
    ("case", "valid", "guarantee"),
    [
        ("paper", "every state", "The adaptive loop itself is certified"),
        slow("loop", "within x in [-1, 1]", "The adaptive loop itself is certified"),
        slow("metric", "Valid for", "but not the adaptive loop"),
    ],
)
def test_every_format_names_its_certificate_set_and_guarantee(kind, case, valid, guarantee):
    text = " ".join(re.sub(r"(?m)^ ?[*#%]", "", uclf.export(certified(case), kind)).split())
    assert certified(case).digest in text and valid in text and guarantee in text


def test_a_user_s_text_is_inert_in_csv():
    rows = list(csv.reader(io.StringIO(uclf.export(certified("hostile"), "csv"))))
    assert len(set(map(len, rows))) == 1 and "<script>" in rows[1][-1]
    assert not any(re.match(r"[=+@]|-\D", cell) or "\n" in cell for row in rows for cell in row)


def test_a_user_s_text_is_inert_in_latex():
    text = uclf.export(certified("hostile"), "latex")
    line = next(line for line in text.splitlines() if "[Problem]" in line)
    assert text.isascii() and text.count(r"\end{document}") == 1
    bare = re.sub(r"\\text[a-z]+\{\}|\\[#$%&_{}]", "", line.partition("] ")[2])
    assert "boom" in bare and not set(bare[1:-1]) & set("\\#$%&_{}^~")


@pytest.mark.slow
def test_a_plant_with_tables_is_proved_and_typeset():
    assert_claims_hold(certified("tabled"))
    text = uclf.export(certified("tabled"), "latex")
    assert r"\max" in text and "@" not in text


def test_settings_that_a_format_cannot_hold_are_not_ignored():
    with pytest.raises(uclf.InputError, match="`law` has no effect on json"):
        uclf.export(certified("paper"), "json", law="log")
