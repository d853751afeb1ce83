"""Small plants drawn at random, each with a twin in other units, offsets and time scale.

A plant is a chain: each state is driven by the next, and the last by the input. Every term vanishes
at 0, except a load on the last state that the input can hold, so each plant can be stabilised.
"""

from pathlib import Path

import numpy as np

import uclf

TERMS = ("{x}", "sin({x})", "tanh(2*{x})", "{x}^3/3", "{x}^2/2", "{x}/(3 + {x})", "{x}*{first}/2")
REACH, LIMIT = 1.5, 4.0


def written(folder: Path, seed: int, count: int) -> list[tuple[Path, Path]]:
    """Write each plant and its twin, and return their paths."""
    rng, pairs = np.random.default_rng(seed), []
    for k in range(count):
        rates, parameters = _chain(rng)
        pair = folder / f"drawn_{k}.toml", folder / f"drawn_{k}_units.toml"
        for path, converted in zip(pair, (False, True), strict=True):
            _problem(rates, parameters, rng if converted else None).save(path)
        pairs.append(pair)
    return pairs


def _chain(rng: np.random.Generator) -> tuple[dict[str, str], dict[str, list[float]]]:
    """The rates of the states, and the intervals of up to three of their coefficients."""
    states = [f"x{k + 1}" for k in range(rng.integers(1, 5))]
    rates, parameters = {}, {}

    def coefficient(size: float) -> str:
        value = round(size * rng.uniform(0.6, 1.4), 2)
        if len(parameters) == 3 or (parameters and rng.random() < 0.6):
            return f"({value})"
        name, spread = f"k{len(parameters) + 1}", rng.choice([1.15, 1.4, 1.8])
        parameters[name] = sorted([round(value / spread, 3), round(value * spread, 3)])
        return name

    for x, driver in zip(states, [*states[1:], "u"], strict=True):
        term = rng.choice(TERMS).format(x=x, first=states[0])
        rates[x] = f"{coefficient(rng.choice([-0.7, 0.4]))}*{term} + {coefficient(1)}*{driver}"
    if rng.random() < 0.5:
        rates[states[-1]] += f" - {coefficient(0.4)}"
    return rates, parameters


def _problem(
    rates: dict[str, str], parameters: dict[str, list[float]], rng: np.random.Generator | None
) -> uclf.Problem:
    """With `rng`, each state and the input is measured from its own zero, in its own unit."""
    names = [*rates, "u"]
    units = {x: int(rng.choice([1, 4, 60, 1000])) if rng else 1 for x in names}
    zeros = {x: int(rng.choice([0, 3, 273])) if rng else 0 for x in names}
    speed = rng.choice(["1/600", "1/20", "30", "2000"]) if rng else "1"

    def side(x: str, reach: float) -> list[float]:
        return [units[x] * (zeros[x] + end) for end in (-reach, reach)]

    return uclf.problem(
        inputs=["U"],
        parameters=parameters,
        definitions={x: f"{x.upper()}/{units[x]} - {zeros[x]}" for x in names},
        dynamics={x.upper(): f"({speed})*{units[x]}*({rate})" for x, rate in rates.items()},
        equilibrium={"X1": units["x1"] * zeros["x1"]},
        region={x.upper(): side(x, REACH) for x in rates},
        input_limits={"U": side("u", LIMIT)},
    )
