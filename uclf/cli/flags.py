"""Groups of flags that several commands share. Each is named after its Python argument."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

METHODS = ("auto", "sos", "backstepping", "contraction")
OBJECTIVES = ("performance", "volume")
FORMATS = ("json", "csv", "python", "c", "header", "matlab", "matlab-block", "fmu", "latex")
LAWS = ("least-squares", "tight", "piecewise", "log", "leakage", "universal", "constant", "none")
FEEDBACKS = ("certified", "min-norm", "sontag")


class _Group:
    """Flags whose values `options` gathers as keyword arguments."""

    def __init__(self, parser: ArgumentParser, title: str, description: str) -> None:
        self.parser, self.group = parser, parser.add_argument_group(title, description)

    def add(self, flags: str, metavar: str | None, text: str, **more: Any) -> None:
        if metavar == "VALUES":
            more |= {"action": "append", "type": more.get("type", _values)}
        more |= {"metavar": metavar} if metavar else {}
        action = self.group.add_argument(*flags.split(), help=text, default=None, **more)
        self.parser.set_defaults(passed=[*(self.parser.get_default("passed") or ()), action.dest])


def options(arguments: Namespace) -> dict[str, Any]:
    """The grouped flags that were given. A table may be given in parts, by repeating its flag."""
    given = {
        key: value for key in arguments.passed if (value := getattr(arguments, key)) is not None
    }
    for key, parts in given.items():
        if isinstance(parts, list):
            tables = all(isinstance(part, dict) for part in parts)
            given[key] = {k: v for part in parts for k, v in part.items()} if tables else parts[-1]
    return given


def search(parser: ArgumentParser) -> None:
    add = _Group(parser, "search", "Each overrides the problem's [synthesis] table.").add
    add("--method", None, "default: auto", choices=METHODS)
    aim = "the least cost of the loop that runs (default), or the largest certified set"
    add("--objective", None, aim, choices=OBJECTIVES)
    add("--global", None, "do not fall back to a region", dest="global_only", action="store_true")
    add("--closed-loop", None, "insist on a proof of the adaptive loop", action="store_true")
    add("--degree", "N", "V's highest degree in the states", type=int)
    add("--parameter-degree", "N", "V's highest degree in each parameter", type=int)
    add("--decay", "RATE", "require dV/dt ≤ −2·RATE·V")
    add("--solver", "NAME", "clarabel, scs, qics, or another that cvxpy finds")
    add("--time-limit", "SECONDS", "a safety stop; only if it strikes does the machine matter")
    add("--effort", "FACTOR", "search this many times as long, for a larger set", type=float)
    add("--V -V", "EXPRESSION", "certify this V of your own")


def run(parser: ArgumentParser, many: bool = False) -> None:
    add = _Group(parser, "the run", "VALUES is NAME=VALUE,… or one value, or all in order.").add
    if many:
        add("--starts", "VALUES", "draw starts from a box, NAME=LOW:HIGH,…", type=_sides)
    else:
        add("--start", "VALUES", "the first state")
    add("--truth", "VALUES", "the true parameters; as a trial, a wrong constant or a function of t")
    add("--plant", "OTHER.toml", "as a trial, run against these equations, joined by name")
    add("--duration", "T", "how long a run lasts")
    add("--disturbance", "VALUES", "a function of t: a declared one, or added to a state's rate")
    add("--setpoint", "VALUES", "the command, as a function of t")
    add("--noise", "VALUES", "the standard deviation of each measurement")
    add("--resolution", "VALUES", "the step of each sensor")
    add("--sample-period", "DT", "hold the input between samples")
    add("--actuator-gain", "VALUES", "the plant gets this multiple of each input")
    add("--delay", "TIME", "the plant gets each input this late")
    add("--seed", "S", "for everything random (default: 0)", type=int)


def controller(parser: ArgumentParser) -> None:
    about = "Each overrides the problem's tables. The defaults need no tuning."
    add = _Group(parser, "the controller", about).add
    add("--law", None, "default: least-squares if the certificate has it, else tight", choices=LAWS)
    add("--feedback", None, "how u comes from V (default: certified)", choices=FEEDBACKS)
    add("--estimate", "VALUES", "the first estimate")
    add("--reference", "VALUES", "functions of t for states to track")
    add("--gain", "VALUES", "the nominal gains γ̄")
    add("--floor", "VALUES", "the least gains, as fractions c/γ̄")
    add("--eta", "VALUES", "η, above the square of each interval's width")
    add("--leak", "VALUES", "λ of the law leakage")
    add("--matched-gain", "A,B;C,D", "the matrix Γ of the matched parameters", type=_matrix)
    add("--shape", "SHAPE", "γ(ρ)/γ̄: exponential, rational, or an expression in rho")
    add("--offset", "C", "the c in V + c of the laws log and universal")
    add("--composite", "BETA", "also adapt on the prediction error, with this weight")
    add("--prediction-rate", "RATE", "the same, weighted so that a load is learnt at this rate")
    add("--filter-rate", "RATE", "the pole of the composite law's filters")
    add("--matched-law", "VALUES", "your own rates for the matched estimates")
    add("--dead-zone", "LEVEL", "stop adapting while V is under this (default: the certificate's)")
    add("--sigma", "VALUES", "let the estimates leak towards their default; not proved")


def workers(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("parallel work")
    group.add_argument("--workers", metavar="N", type=int, help="processes (default: one a core)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster")


def results(parser: ArgumentParser) -> None:
    parser.add_argument("--csv", metavar="FILE", help="save the table")
    parser.add_argument("--plot", metavar="FILE", help="save the figure (.png, .pdf or .svg)")


def _values(text: str) -> str | tuple[str, ...] | dict[str, str]:
    parts = _split(text)
    entries = [entry.partition("=") for entry in parts]
    if all(equals for _, equals, _ in entries):
        return {name.strip(): value for name, _, value in entries}
    if "=" in text:
        raise ArgumentTypeError(
            f"every entry of `{text}` needs a name, as in x=0.5,y=1; a decimal takes a point"
        )
    return text if len(entries) == 1 else tuple(parts)


def _split(text: str) -> list[str]:
    """The parts between commas, but for commas in brackets, as in clip(t, 0, 1)."""
    parts: list[str] = []
    for part in text.split(","):
        if parts and parts[-1].count("(") > parts[-1].count(")"):
            parts[-1] += f",{part}"
        else:
            parts.append(part)
    return parts


def _sides(text: str) -> dict[str, list[str]]:
    sides = _values(text)
    if not isinstance(sides, dict) or any(side.count(":") != 1 for side in sides.values()):
        raise ArgumentTypeError(f"`{text}` is not a box. Write it as x=-1:1,y=0:2")
    return {name: side.split(":") for name, side in sides.items()}


def _matrix(text: str) -> tuple[list[str], ...]:
    return tuple(row.split(",") for row in text.split(";"))
