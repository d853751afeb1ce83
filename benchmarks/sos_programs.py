"""The same SOS programs, built and solved by us, by Drake and by the SumOfSquares package."""

import json
import statistics
import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.process import on_all_cores
from uclf_model.reading.problem_file import read_problem
from uclf_synth.methods.global_.direct import Requirements
from uclf_synth.methods.regional.seeds import best_seed
from uclf_synth.methods.regional.subproblem import Subproblem
from uclf_synth.methods.regional.templates import first_template
from uclf_synth.prepare.framing import Framer
from uclf_synth.sos.solver import Solver
from uclf_synth.sos.terms import exponents_up_to

PROBLEMS = Path(__file__).parents[1] / "problems"
STEPS = (("reversed_van_der_pol", 6, 1), ("moore_greitzer_limited", 4, 3), ("f8_crusader", 4, 1))
PEERS = {"Drake": ("Clarabel", "CSDP", "SCS"), "SumOfSquares": ("qics", "cvxopt")}
PATIENCE, OUR_PATIENCE, START_UP = 30, 12, 4

Program = dict[str, Any]
Row = dict[str, Any]


def dense(variables: int) -> Program:
    """The least value of a random coercive sextic: one block, of all monomials up to degree 3."""
    rng, terms = np.random.default_rng(variables), exponents_up_to(variables, 0, 6)
    values = rng.normal(size=len(terms)) / 10 + 2 * np.all(terms % 2 == 0, axis=1)
    polynomial = [[k, 0, value] for k, value in zip(terms.tolist(), values.tolist(), strict=True)]
    bound = [[0] * variables, 1, -1.0]
    return {
        "variables": variables,
        "cost": [-1.0],
        "bounds": None,
        "polynomials": [[*polynomial, bound]],
    }


def search_step(name: str, degree: int, feedback_degree: int) -> Program:
    """One step of a regional search, with a polynomial for each Bernstein coefficient."""
    framer, solver = Framer(read_problem(PROBLEMS / f"{name}.toml")), Solver()
    roa, seed = best_seed(framer.rows(framer.region), Requirements(), solver)
    form = replace(first_template(roa, seed.V), degree=degree, feedback_degree=feedback_degree)
    subproblem, states = Subproblem(roa, form, seed, solver), roa.rows.system.states
    subproblem.fit_multipliers()
    for radius in (0.1, 0.1, 0.05, 0.02):
        subproblem.step(radius)
    polynomials = defaultdict(list)
    for label, identity in subproblem.program()._identities.items():
        for powers, value in identity.target.terms():
            named = dict(zip(identity.target.context().names(), map(int, powers), strict=True))
            unknown, own = named.pop("a"), [named.pop(e, 0) for e in states]
            polynomials[label, *named.values()].append([own, unknown, float(value)])
    now, gradient = (
        np.concatenate([f.values for f in subproblem.families]),
        subproblem.gauge.log_radii(subproblem.V, 1.0)[1][0],
    )
    return {
        "variables": len(states),
        "cost": np.pad(-gradient, (0, len(now) - len(gradient))).tolist(),
        "bounds": [(now - 0.05).tolist(), (now + 0.05).tolist()],
        "polynomials": list(polynomials.values()),
    }


def measure() -> dict[str, list[Row]]:
    programs = {f"dense block of {size}": dense(n) for n, size in ((7, 120), (6, 84), (5, 56))}
    programs |= {f"{name}, degree {d}": search_step(name, d, k) for name, d, k in STEPS}
    peers.python()
    compared, solvers = zip(*on_all_cores(_rows, programs.items()), strict=True)
    mean = statistics.geometric_mean(row["ratio"] for row in compared)
    compared = [
        row | {"ratio": f"{row['ratio']:.1f}×"}
        for row in (*compared, {"program": "geometric mean", "ratio": mean})
    ]
    return {"sos_programs": compared, "solvers": list(solvers)}


def _rows(job: tuple[str, Program]) -> tuple[Row, Row]:
    name, program = job
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "program.json")
        file.write_text(json.dumps(program))
        ours = peers.result(
            Path(sys.executable), "solve.py", "uclf", "auto", file, patience=PATIENCE
        )

        def seconds(tool: str, solver: str, patience: float) -> float | None:
            """Only a run that reaches our optimum, to four digits, counts."""
            python = Path(sys.executable) if tool == "uclf" else peers.python()
            found = peers.result(
                python, "solve.py", tool, solver, file, patience=patience + START_UP
            )
            right = (
                found and found["value"] and np.isclose(found["value"], ours["value"], 1e-4, 1e-4)
            )
            return found["seconds"] if right else None

        row, fastest = {"program": name, "uclf, s": f"{ours['seconds']:.2f}"}, PATIENCE
        for tool, choices in PEERS.items():
            best, row[f"{tool}, s"] = PATIENCE, f"no answer in {PATIENCE}"
            # The likeliest winner goes first, because it sets how long the others are waited for.
            for solver in sorted(choices, key=lambda s: (s == "SCS") != name.startswith("dense")):
                if (taken := seconds(tool, solver, best)) and taken < best:
                    best, row[f"{tool}, s"] = taken, f"{taken:.2f} ({solver})"
            fastest = min(fastest, best)
        times = {s: seconds("uclf", s.lower(), OUR_PATIENCE) for s in ("Clarabel", "QICS", "SCS")}
    cells = {
        f"{s}, s": f"{t:.2f}" if t else f"no answer in {OUR_PATIENCE}" for s, t in times.items()
    }
    return row | {"ratio": fastest / ours["seconds"]}, {"program": name, **cells}
