"""Plants of any size."""

from typing import Any


def chain(states: int, parameters: int) -> dict[str, Any]:
    """Unit masses joined by springs, with a limited force on the last one.

    Each mass also has a softening cubic spring to the ground. The unknown parameters are those
    cubic stiffnesses, shared in turn. With more parameters than masses, the rest are the cubic
    stiffnesses of the couplings, and then the dampings and the linear stiffnesses.
    """
    masses = states // 2
    shared = min(parameters, masses)
    others = [f"{kind}{i + 1}" for kind in "hdk" for i in range(masses)]
    unknown = [f"c{i + 1}" for i in range(shared)] + others[: parameters - shared]
    ranges = {"c": ["0.5", "1.5"], "h": ["0", "0.2"], "d": ["0.2", "0.4"], "k": ["0.8", "1.2"]}
    known = {"h": "0", "d": "0.3", "k": "1"}

    def value(kind: str, i: int) -> str:
        return f"{kind}{i}" if f"{kind}{i}" in unknown else known[kind]

    def spring(i: int) -> str:
        stretch = f"(q{i} - q{i - 1})" if i > 1 else "q1"
        return f"({value('k', i)}*{stretch} + {value('h', i)}*{stretch}^3)"

    dynamics = {}
    for i in range(1, masses + 1):
        pull = spring(i + 1) if i < masses else "u"
        ground = f"-q{i} + c{(i - 1) % shared + 1}*q{i}^3 - {value('d', i)}*w{i}"
        dynamics |= {f"q{i}": f"w{i}", f"w{i}": f"{ground} - {spring(i)} + {pull}"}
    return {
        "name": f"Chain of {masses} oscillators",
        "inputs": ["u"],
        "parameters": {name: ranges[name[0]] for name in unknown},
        "dynamics": dynamics,
        "region": {state: ["-1.5", "1.5"] for state in dynamics},
        "input_limits": {"u": ["-1", "1"]},
    }


def linear_chain(states: int) -> dict[str, Any]:
    """An easy plant of any size: a ring of stable lags with one unknown gain."""
    dynamics = {f"x{i}": f"-2*x{i} + k*x{i + 1}" for i in range(1, states)}
    dynamics[f"x{states}"] = f"-2*x{states} + x1 + u"
    return {"inputs": ["u"], "parameters": {"k": ["0.5", "1"]}, "dynamics": dynamics}
