"""A certificate's expressions as text that a user's own parser can read."""

import re
from typing import Any

import sympy as sp

from uclf_model.certificate import Certificate
from uclf_model.implicit import Implicit
from uclf_model.problem import Problem
from uclf_model.reading.printing import unparse
from uclf_model.symbols import TIME


def time_symbol(problem: Problem) -> sp.Symbol:
    """Time, under another name if the problem has a `t` of its own."""
    return TIME if problem.scope["t"] == TIME else _unused("time", problem)


def rest_symbols(certificate: Certificate) -> dict[Implicit, sp.Symbol]:
    """A name for each rest value that has no formula."""
    parts = certificate.metric.inputs if certificate.metric else certificate.controller
    found = sorted(sp.Tuple(*certificate.equilibrium, *parts).atoms(Implicit), key=str)
    return {rest: _unused(rest.func.__name__, certificate.problem) for rest in found}


def written(expression: sp.Expr, certificate: Certificate) -> str:
    """The expression in the problem file's syntax."""
    problem = certificate.problem
    rests = {rest: _unused(rest.func.__name__, problem) for rest in expression.atoms(Implicit)}
    text = unparse(expression.xreplace({TIME: time_symbol(problem), **rests}), problem.scope)
    if not rests:
        return text
    # This loads the control stage, which few problems need here.
    from uclf.exports.rest_points import fit

    fits = {name.name: unparse(fit(rest, certificate).polynomial) for rest, name in rests.items()}
    return re.sub(r"\w+", lambda word: f"({fits[word[0]]})" if word[0] in fits else word[0], text)


def rest_equations(certificate: Certificate) -> dict[str, Any] | None:
    """The equations that fix those rest values, and how near the written polynomials come."""
    if not (names := rest_symbols(certificate)):
        return None
    from uclf.exports.rest_points import fit

    system = next(iter(names)).system
    return {
        "unknowns": [_unused(f.__name__, certificate.problem).name for f in system.functions],
        "equations": [written(g, certificate) for g in named_equations(certificate)],
        "fits": [written(f(*system.arguments), certificate) for f in system.functions],
        "error": max(fit(rest, certificate).error for rest in names),
    }


def named_equations(certificate: Certificate) -> list[sp.Expr]:
    """What vanishes at the rest values that have no formula, in the names of `rest_symbols`."""
    systems = {rest.system for rest in rest_symbols(certificate)}
    return [
        g.xreplace(
            {
                unknown: _unused(f.__name__, certificate.problem)
                for unknown, f in zip(system.unknowns, system.functions, strict=True)
            }
        )
        for system in systems
        for g in system.equations
    ]


def lump_texts(certificate: Certificate) -> dict[str, str]:
    """Each estimated quantity that is not itself a declared parameter, in those that are."""
    lumps = certificate.lumps.items()
    return {p.name: written(value, certificate) for p, value in lumps if value != p}


def _unused(name: str, problem: Problem) -> sp.Symbol:
    while name in problem.scope:
        name += "_"
    return sp.Symbol(name, real=True)
