"""Ordinary plants, drawn at random, that nobody has tuned for.

    python -m benchmarks.trials.generate SEED COUNT FOLDER

Each is written twice: plant_N.toml in arbitrary units, and plant_N_plain.toml in units of about 1.
The two are the same plant. At every corner of Θ it rests well inside its region and limits, and LQR
with θ known recovers from small offsets.
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.trials.plant import Plant


def axis(random, c):
    """A mechanical axis, perhaps on a flexible shaft."""
    forces = [
        f"{random.choice(['-', '+'])} {c(2)}*sin(q)",
        f"- {c(1)}*q",
        f"- {c(0.4)}*q^3",
        f"- {c(0.3)}*v",
        f"- {c(0.2)}*v*abs(v)",
        f"- {c(0.2)}*tanh(3*v)",
        f"- {c(0.6)}",
        f"+ {c(0.3)}*v*cos(q)",
    ]
    load = " ".join(random.choice(forces, random.integers(1, 4), replace=False))
    if random.random() < 0.25:
        shaft = f"{c(20)}*twist + {c(0.5)}*(w - v)"
        rates = {
            "q": "v",
            "v": f"({shaft} {load})/{c(1)}",
            "twist": "w - v",
            "w": f"(drive - ({shaft}))/{c(0.5)}",
        }
    else:
        rates = {"q": "v", "v": f"(drive {load})/{c(1)}"}
    return (
        rates,
        {"q": random.choice([0, 0.4])},
        {"q": (-1.2, 1.6), "v": (-3, 3), "twist": (-0.6, 0.6), "w": (-5, 5)},
        (-10, 10),
    )


def process(random, c):
    """Vessels in a row, each drained by its own law."""
    rates, feed = {}, "drive"
    for x in ("h1", "h2", "h3")[: random.integers(1, 4)]:
        drain = random.choice(
            [
                f"{c(1)}*sqrt({x})",
                f"{c(1)}*{x}",
                f"{c(2)}*{x}/({c(1)} + {x})",
                f"{c(0.7)}*{x} + {c(0.3)}*{x}^4",
                f"{c(1)}*exp(1 - 1/{x})",
            ]
        )
        rates[x], feed = f"({feed} - ({drain}))/{c(1)}", drain
    return rates, {x: 1}, dict.fromkeys(rates, (0.1, 3)), (0, 4)


def converter(random, c):
    """A buck or boost stage, with a resistor and perhaps a load of constant power."""
    load = f"e/{c(2)}" + random.choice(["", f" + {c(0.2)}/e"])
    if random.random() < 0.5:
        rates = {"e": f"(i - ({load}))/{c(1)}", "i": f"({c(2)}*drive - e)/{c(0.5)}"}
    else:
        rates = {
            "e": f"((1 - drive)*i - ({load}))/{c(2)}",
            "i": f"({c(0.5)} - (1 - drive)*e)/{c(0.3)}",
        }
    return rates, {"e": 1}, {"e": (0.4, 1.6), "i": (-1, 4)}, (0, 1)


def draw(random):
    constants = {}

    def c(typical):
        constants[name := f"k{len(constants) + 1}_"] = float(
            f"{typical * 1.4 ** random.uniform(-1, 1):.2g}"
        )
        return name

    family = random.choice([axis, axis, process, converter])
    rates, fixed, region, limits = family(random, c)
    if family is not converter and len(rates) < 4 and random.random() < 0.5:
        rates["drive"], region["drive"] = f"{c(6)}*(command - drive)", limits
    used = [name for name in constants if name in " ".join(rates.values())]
    unknown = {
        name: random.choice([1.1, 1.3, 1.3, 2])
        for name in random.permutation(used)[: random.integers(1, 4)]
    }
    return rates, fixed, region, limits, {name: constants[name] for name in used}, unknown


def text(drawn, random=None):
    rates, fixed, region, limits, constants, unknown = drawn
    names = [*rates, "command" if "drive" in rates else "drive"]

    def power(low, high):
        return 10.0 ** random.integers(low, high + 1) if random else 1

    speed, scale = power(-2, 3), {x: power(-2, 3) * (2.5 if random else 1) for x in names}
    shift = {x: random.choice([0, 0, 5, 40]) if random else 0 for x in names}

    def typed(x, value):
        return f"{scale[x] * (value + shift[x]):.10g}"

    def side(x, ends):
        return f"{x}_ = [{typed(x, ends[0])}, {typed(x, ends[1])}]"

    tables = {
        "constants": [f"{k} = {v}" for k, v in constants.items() if k not in unknown],
        "parameters": [
            f"{k} = [{constants[k] / wide:.3g}, {constants[k] * wide:.3g}]"
            for k, wide in unknown.items()
        ],
        "definitions": [f'{x} = "{x}_/{scale[x]:g} - {shift[x]}"' for x in names],
        "dynamics": [f'{x}_ = "{speed * scale[x]:.10g}*({rate})"' for x, rate in rates.items()],
        "equilibrium": [f"{x}_ = {typed(x, value)}" for x, value in fixed.items()],
        "region": [side(x, region[x]) for x in rates],
        "input_limits": [side(names[-1], limits)],
    }
    return f'inputs = ["{names[-1]}_"]\n' + "".join(
        f"\n[{key}]\n" + "\n".join(rows) + "\n" for key, rows in tables.items() if rows
    )


def is_fair(plant):
    bounds = np.r_[plant.region, plant.limits]
    for theta in plant.corners():
        x, u = plant.rest(theta)
        if not np.all(np.abs(plant.flow(x, u, theta)) < 1e-8) or np.any(
            np.abs(np.r_[x, u] - bounds.mean(1)) > 0.75 * plant.half
        ):
            return False
        if plant.lqr(theta)[2].real.max() > -0.2:
            return False
    return True


def generate(seed, count, folder):
    random, number = np.random.default_rng(seed), 0
    folder.mkdir(parents=True, exist_ok=True)
    while number < count:
        drawn, plain = draw(random), folder / f"plant_{number}_plain.toml"
        plain.write_text(text(drawn))
        try:
            with np.errstate(all="ignore"):
                fair = is_fair(Plant(plain))
        except (ValueError, np.linalg.LinAlgError):
            fair = False
        if fair:
            (folder / f"plant_{number}.toml").write_text(text(drawn, random))
            number += 1


if __name__ == "__main__":
    generate(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
