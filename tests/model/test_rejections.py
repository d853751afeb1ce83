"""The checker accepts a true certificate, and rejects it once any part is changed."""

from dataclasses import replace
from functools import cache

import pytest
from flint import fmpq, fmpq_mat

from searching import certified, searched, written
from uclf_checker.algebra.polynomial import ring_of
from uclf_checker.algebra.syntax import parse
from uclf_checker.design import Design, Loop, Lyapunov, Square
from uclf_checker.errors import Rejected
from uclf_checker.frames.chart import own
from uclf_checker.theorems.loop import reserve
from uclf_model.certificate import Certificate
from uclf_model.reading.problem_file import problem_from_table

TINY = fmpq(1, 10**30)
SWING = written(
    {"x": "a*sin(x) + u"}, parameters="a = [1, 2]", region="x = [-1, 1]", input_limits="u = [-1, 1]"
)
DESIGNS = {
    "global": lambda: certified("lopez_slotine", method="sos").design,
    "regional": lambda: certified("moore_greitzer_limited", degree=2).design,
    "rough": cache(lambda: searched(SWING, degree=2, closed_loop=True).design),
    "metric": lambda: certified("moore_greitzer", method="contraction").design,
}


def rejected(design, reason=None, **changes):
    with pytest.raises(Rejected, match=reason):
        Certificate(replace(design, **changes))


def nudged(poly):
    return poly + poly.context().term(TINY, poly.monoms()[0])


def with_table(design, key, **entries):
    table = design.problem.table
    return problem_from_table({**table, key: {**table.get(key, {}), **entries}}).statement


@pytest.mark.parametrize("kind", ["global", "regional"])
def test_a_changed_coefficient(kind):
    design = DESIGNS[kind]()
    f = design.function
    rejected(design, "do not add up", function=replace(f, V=nudged(f.V)))
    rejected(design, "do not add up", function=replace(f, feedback=(nudged(f.feedback[0]),)))
    rejected(design, "do not add up", function=replace(f, decay=2 * f.decay))


@pytest.mark.parametrize("kind", DESIGNS)
def test_a_changed_gram_matrix_or_a_dropped_condition(kind):
    design = DESIGNS[kind]()
    for name, (square, *rest) in design.proofs.items():
        gram = fmpq_mat(square.gram)
        gram[0, 0] += TINY
        rejected(design, name, proofs={**design.proofs, name: (replace(square, gram=gram), *rest)})
        rejected(design, "missing", proofs={k: p for k, p in design.proofs.items() if k != name})


def test_a_gram_matrix_that_adds_up_but_is_indefinite():
    design = DESIGNS["global"]()
    square = design.proofs["decrease"][0]
    padded = (*design.proofs["decrease"], square, replace(square, gram=-square.gram))
    rejected(design, "not semidefinite", proofs={**design.proofs, "decrease": padded})


def test_a_changed_plant():
    design = DESIGNS["global"]()
    rejected(
        design,
        "flow e2",
        problem=with_table(design, "dynamics", x2="-x2 - theta2*x1^2 + 1e-20*x1^3"),
    )
    matched = "tanh(x2)*1.0000001 - theta3*x3 - theta4*x1^2 + u"
    rejected(design, "flow e3", problem=with_table(design, "dynamics", x3=matched))
    rejected(
        design, "not at rest", problem=with_table(design, "dynamics", x2="1e-9 - x2 - theta2*x1^2")
    )


def test_a_changed_cancellation():
    design = DESIGNS["global"]()
    inputs = (design.frame.inputs[0] + parse("sin(x1)", design.problem.scope) / 10**9,)
    rejected(design, "flow e3", frame=replace(design.frame, inputs=inputs))


def test_a_widened_parameter_set():
    design = DESIGNS["global"]()
    wider = with_table(design, "parameters", theta1=["-2.1", "1.5000001"])
    rejected(design, "theta1", problem=wider)
    (low, high), *others = design.frame.parameters
    rejected(
        design,
        "flow",
        problem=wider,
        frame=replace(design.frame, parameters=((low, high + 1), *others)),
    )


def test_a_higher_level_a_smaller_region_or_tighter_limits():
    design = DESIGNS["regional"]()
    rejected(design, level=design.level + TINY)
    rejected(
        design,
        "leaves the problem's region",
        problem=with_table(design, "region", x2=["-0.1", "2"]),
    )
    rejected(design, "upper limit", problem=with_table(design, "input_limits", u=["-2", "1.99"]))


def test_a_regional_proof_passed_off_as_global():
    design = DESIGNS["regional"]()
    rejected(design, "assumes `level`", level=None, frame=replace(design.frame, region=None))
    rejected(design, "come together", level=None)


def stable_pair(V, floor, decay=1, dissipation=lambda a, b: 0 * a, z=lambda a, b: (a, b), **proofs):
    """A design by hand for x' = −x, y' = −y."""
    found = searched(written({"x": "-x", "y": "-y"}, ())).design
    e = ring_of(["e1", "e2"]).gens()
    function = Lyapunov(V(*e), (), z(*e), floor(*e), dissipation(*e), fmpq(decay))
    return Design(
        found.problem,
        "sos",
        found.frame,
        function,
        None,
        {"positive": (), "decrease": (), **proofs},
    )


def test_a_function_that_is_zero_or_only_semidefinite():
    def norm(a, b):
        return a * a + b * b

    assert Certificate(stable_pair(norm, norm)).scope == "global"
    for V in (lambda a, b: 0 * a, lambda a, b: a * a, lambda a, b: (a - b) ** 2):
        rejected(stable_pair(V, V), "V is not shown to be positive definite")
        rejected(stable_pair(V, norm), "do not add up")
    rejected(stable_pair(lambda a, b: 2 * a * a, norm, z=lambda a, b: (a, a)), "triangular")
    rejected(stable_pair(lambda a, b: 1 + norm(a, b), norm), "not 0 at the equilibrium")


def test_a_decrease_that_is_only_semidefinite():
    def norm(a, b):
        return a * a + b * b

    rest = (Square({}, ring_of(["e1", "e2"]).gens()[1:], fmpq_mat([[2]])),)
    rejected(stable_pair(norm, norm, 0, lambda a, b: 2 * a * a, decrease=rest), "Q is not shown")


def test_a_controller_with_a_pole_that_algebra_would_cancel():
    design = searched(written({"x": "u"})).design
    (x,), (v,) = map(design.problem.scope.get, design.problem.states), design.frame.inputs
    pole = (v * (x**2 - 1) / (x - 1) / (x + 1),)
    rejected(design, "not defined", frame=replace(design.frame, inputs=pole))
    rejected(design, "not defined", problem=written({"x": "u*(x - 1)/(x - 1)"}).statement)


def test_a_narrowed_remainder():
    design = DESIGNS["rough"]()
    row = design.frame.rows["flow e1"]
    for k, term in enumerate(row.terms):
        terms = (*row.terms[:k], replace(term, error=term.error / 1000), *row.terms[k + 1 :])
        frame = replace(
            design.frame, rows={**design.frame.rows, "flow e1": replace(row, terms=terms)}
        )
        rejected(design, "further from its polynomial", frame=frame)
    assert row.terms


def test_a_narrowed_or_misstated_signal():
    design = certified("time_varying").design
    first, *others = design.frame.signals
    for signal, reason in (
        (replace(first, bounds=(fmpq(-1), fmpq(99, 100))), "stated bounds"),
        (replace(first, slope=0 * first.slope), "slope"),
        (replace(first, slope=None), "V may not depend on w1"),
    ):
        rejected(design, reason, frame=replace(design.frame, signals=(signal, *others)))


def test_an_enlarged_set_of_starts_or_gains_that_are_not_covered():
    design = DESIGNS["rough"]()
    gains = design.loop.gains
    start = design.level - reserve(design.frame, gains)
    assert Certificate(replace(design, loop=Loop(gains, start)))
    rejected(design, "could leave", loop=Loop(gains, start + TINY))
    rejected(design, "could leave", loop=Loop(gains, None))
    rejected(design, "could leave", loop=Loop((gains[0] - TINY, *gains[1:]), start))
    rejected(design, "positive gain", loop=Loop((-gains[0], *gains[1:]), start))


def test_a_loop_whose_transient_the_proof_does_not_absorb():
    design = certified("loaded_motor", closed_loop=True).design
    rejected(design, "decrease", loop=Loop(tuple(100 * gain for gain in design.loop.gains), None))
    rejected(certified("lopez_slotine").design, "decrease", loop=Loop((fmpq(10**6),) * 4, None))


def test_a_changed_metric():
    design = DESIGNS["metric"]()
    metric = design.function
    (a, b), second = metric.W
    rejected(design, function=replace(metric, W=((nudged(a), b), second)))
    rejected(design, "symmetric", function=replace(metric, W=((a, nudged(b)), second)))
    rejected(design, "contraction", function=replace(metric, decay=metric.decay + TINY))
    rejected(design, "positive", function=replace(metric, low=fmpq(0)))


def test_a_root_whose_middle_would_be_another_controller():
    design = searched(written({"x": "1 - x + u"})).design
    c = own("c1")
    exact = design.frame.inputs[0] + 1 + c
    assert Certificate(
        replace(
            design, frame=replace(design.frame, inputs=(exact,), roots=((-1 - TINY, -1 + TINY),))
        )
    )
    for inputs, root in (
        ((exact,), (fmpq(-2), fmpq(100))),
        ((exact + 10**40 * (c + 1),), (-1 - TINY, -1 + 3 * TINY)),
    ):
        rejected(design, "too wide", frame=replace(design.frame, inputs=inputs, roots=(root,)))


def test_a_change_that_a_float_would_lose():
    design = searched(written({"x": "x^3 + u"})).design
    rejected(design, "flow e1", problem=written({"x": "(1 + 1e-20)*x^3 + u"}).statement)


@pytest.mark.parametrize("term", ["x*exp(exp(exp(exp(200*x))))", "1e-60*sin(4096*x)"])
def test_a_change_that_is_hard_to_evaluate(term):
    design = searched(written({"x": "u"})).design
    extra = parse(term, design.problem.scope)
    rejected(
        design, "flow e1", frame=replace(design.frame, inputs=(design.frame.inputs[0] + extra,))
    )
