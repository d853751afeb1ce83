"""The plant and the certificate as TeX formulas, for the latex format and the report."""

import re
from dataclasses import dataclass

import sympy as sp
from sympy.printing.latex import LatexPrinter

from uclf.exports.coefficients import named_inputs
from uclf.exports.formulas import named_equations, rest_symbols, time_symbol
from uclf.exports.text import in_ascii
from uclf_checker.design import Observer
from uclf_model.certificate import Certificate
from uclf_model.conversion import as_sympy, rational
from uclf_model.problem import Problem
from uclf_model.symbols import TIME

DIGITS = 6
ROUNDING = f"Long coefficients are rounded to {DIGITS} digits; the json export has them exactly."
_SHORT = (1, 2, 3, 4, 6, 7, 8, 9, 12)
_SMALL = "alpha beta zeta eta iota kappa mu nu rho tau chi epsilon"
_EITHER = "gamma delta theta lambda xi pi sigma upsilon phi psi omega"
_GREEK = f"{_SMALL} {_EITHER} {_EITHER.title()}".split()


@dataclass(frozen=True)
class Formula:
    """`left` = the sum of `terms`. Each term has its sign, so a line may break before any."""

    left: str
    terms: list[str]


class _Printer(LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        """sympy's own rule would read `vmag` as |v|, and pass any letter on to TeX."""
        name = re.sub(r"\W", "", in_ascii(symbol.name))
        parts = re.fullmatch(r"([A-Za-z]+)_?(\d+)|([A-Za-z]+)_([A-Za-z\d]+)", name)
        stem, *index = filter(None, parts.groups()) if parts else [name]
        return _word(stem) + "".join(f"_{{{_word(part)}}}" for part in index)

    def _print_Float(self, number: sp.Float) -> str:
        mantissa, _, power = f"{float(number):.{DIGITS}g}".partition("e")
        return rf"{mantissa} \cdot 10^{{{int(power)}}}" if power else mantissa


def _word(text: str) -> str:
    if text in _GREEK:
        return f"\\{text}"
    if text.isdigit() or (len(text) == 1 and text.isalpha()):
        return text
    return r"\mathrm{" + text.replace("_", r"\_") + "}"


def tex(expression: sp.Expr) -> str:
    return str(_Printer({"mul_symbol": r"\,", "inv_trig_style": "full"}).doprint(expression))


def formula(left: str, expression: sp.Expr) -> Formula:
    """Coefficients become decimals, except for short fractions such as 1/3 that have none."""
    long = (n for n in expression.atoms(sp.Rational) if n.q not in _SHORT or abs(n.p) >= 10**DIGITS)
    rounded = expression.xreplace({n: sp.Float(n, DIGITS + 4) for n in long})
    ordered = sorted(sp.Add.make_args(rounded), key=lambda term: (_weight(term), str(term)))
    terms = [tex(_decimal_first(term)).strip() for term in ordered]
    return Formula(left, [terms[0], *(t if t[0] == "-" else f"+ {t}" for t in terms[1:])])


def plant_formulas(problem: Problem) -> list[Formula]:
    pairs = zip(problem.plant.states, problem.plant.dynamics, strict=True)
    time = time_symbol(problem)
    rate = rf"\frac{{d}}{{d{tex(time)}}}"
    return [formula(f"{rate} {tex(x)}", row.xreplace({TIME: time})) for x, row in pairs]


def certificate_formulas(certificate: Certificate) -> dict[str, list[Formula]]:
    """The formulas, under their headings."""
    inputs, metric = certificate.problem.plant.inputs, certificate.metric
    names = {TIME: time_symbol(certificate.problem), **rest_symbols(certificate)}

    def shown(left: str, expression: sp.Expr) -> Formula:
        return formula(left, expression.xreplace(names))

    if metric is None:
        values = list(certificate.controller)
        Q = shown("Q", certificate.Q - 2 * certificate.decay * certificate.V)
        if certificate.decay:
            rest = [] if Q.terms == ["0"] else Q.terms
            terms = [*formula("", 2 * certificate.decay * sp.Symbol("V")).terms, *rest]
            Q = Formula("Q", [terms[0], *(t if t[0] in "+-" else f"+ {t}" for t in terms[1:])])
        groups = {"The uclf": [shown("V", certificate.V)], "Its guaranteed decrease": [Q]}
    else:
        values, W, Y = named_inputs(certificate, metric)[1], metric.W, metric.Y
        upper = [(i, j) for i in range(W.rows) for j in range(i, W.cols)]
        whole = [(i, j) for i in range(Y.rows) for j in range(Y.cols)]
        groups = {
            heading: [shown(f"{name}_{{{i + 1},{j + 1}}}", matrix[i, j]) for i, j in places]
            for heading, name, matrix, places in (
                ("The dual metric, which is symmetric", "W", W, upper),
                ("The differential feedback", "Y", Y, whole),
            )
        }
    heading = "V's own feedback, the backup" if certificate.design.learner else "The controller"
    if observer := certificate.design.observer:
        groups |= _observer_formulas(certificate.problem, observer)
        heading = "V's own feedback, which needs every state and does not run"
    groups[heading] = [shown(tex(u), k) for u, k in zip(inputs, values, strict=True)]
    groups["The rest point solves"] = [shown("0", g) for g in named_equations(certificate)]
    lumps = certificate.lumps.items()
    groups["What is estimated"] = [
        shown(tex(p), value) for p, value in lumps if value != p and not observer
    ]
    return {heading: formulas for heading, formulas in groups.items() if formulas}


def _observer_formulas(problem: Problem, observer: Observer) -> dict[str, list[Formula]]:
    taken, letter = {*problem.scope, *problem.measurements}, "z"
    while any(f"{letter}{k}" in taken for k in range(len(observer.A) + 1)):
        letter += "z"
    z = sp.Matrix(sp.symbols(f"{letter}1:{len(observer.A) + 1}"))
    y, u = sp.Matrix(list(map(sp.Symbol, problem.measurements))), sp.Matrix(problem.plant.inputs)
    A, B, E, C, M = (
        sp.Matrix([list(map(rational, row)) for row in getattr(observer, x)]) for x in "ABECM"
    )
    drive, command = (sp.Matrix(list(map(as_sympy, x))) for x in (observer.drive, observer.command))
    first, time = sp.Matrix(list(map(rational, observer.first))), tex(time_symbol(problem))
    rates = [rf"\frac{{d}}{{d{time}}} {tex(x)}" for x in z]
    return {
        "The measurements": list(map(formula, map(tex, y), problem.measurements.values())),
        "The observer: estimates of the states, then integrators": list(
            map(formula, rates, A * z + B * y + E * u + drive)
        ),
        "Its start, from the first measurements": list(map(formula, map(tex, z), first + M * y)),
        "The controller, before each input is clipped to its limits": list(
            map(formula, map(tex, u), C * z + command)
        ),
    }


def _decimal_first(term: sp.Expr) -> sp.Expr:
    number, rest = term.as_coeff_Mul()
    terminates = number.is_Rational and number.q in (2, 4, 8)
    return sp.Float(number) * rest if terminates else term


def _weight(term: sp.Expr) -> float:
    """Roughly the degree, so that the terms that matter near rest come first."""
    powers = term.as_coeff_Mul()[1].as_powers_dict()
    return sum(abs(float(k)) for base, k in powers.items() if k.is_number and not base.is_number)
