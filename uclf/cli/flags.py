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
    loop = "insist on a proof of the adaptive loop, and favour its starts over the certified set"
    add("--closed-loop", None, loop, action="store_true")
    add("--degree", "N", "V's highest degree in the states", type=int)
    add("--parameter-degree", "N", "V's highest degree in each parameter", type=int)
    add("--decay", "RATE", "require dV/dt ≤ −2·RATE·V")
    add("--solver", "NAME", "clarabel, scs, qics, or another that cvxpy finds")
    add("--time-limit", "SECONDS", "a safety stop; only if it strikes does the machine matter")
    add("--effort", "FACTOR", "a multiple of the usual work, for a larger set", type=float)
    add("--V -V", "EXPRESSION", "certify this V of your own, or find a point at which it fails")


def run(parser: ArgumentParser, many: bool = False) -> None:
    about = (
        "VALUES is NAME=VALUE,… or one value, or all in order. Each flag overrides the\n"
        "[simulation] table. A trial is a run with something wrong on purpose."
    )
    add = _Group(parser, "the run", about).add
    truth = "the true parameters; as a trial, a wrong constant or a function of t"
    if many:
        add("--starts", "VALUES", "draw starts from a box, NAME=LOW:HIGH,…", type=_sides)
    else:
        start = "the first state (default: half-way to the edge of the proved starts)"
        add("--start", "VALUES", start)
        truth += " (default: 80%% along each interval)"
    add("--truth", "VALUES", truth)
    add("--plant", "OTHER.toml", "as a trial, run against these equations, joined by name")
    duration = "how long a run lasts (default: ten time constants, or more if it is still moving)"
    add("--duration", "T", duration)
    disturbance = "a function of t, for a declared disturbance or added to a state's rate"
    command = "the command, as a function of t"
    if not many:
        disturbance += " (default: a sine for each that is declared)"
        command += " (default: the middle of its range)"
    add("--disturbance", "VALUES", disturbance)
    add("--setpoint", "VALUES", command)
    add("--noise", "VALUES", "the standard deviation of each measurement")
    add("--resolution", "VALUES", "the step of each sensor")
    period = "run the sampled controller, as --delay, --noise and --resolution also do"
    add("--sample-period", "DT", period)
    add("--actuator-gain", "VALUES", "the plant gets this multiple of each input")
    add("--delay", "TIME", "the plant gets each input this late")
    add("--seed", "S", "for everything random (default: 0)", type=int)


def controller(parser: ArgumentParser) -> None:
    about = (
        "Each overrides the problem's tables. The defaults need no tuning. The flags from\n"
        "--gain on set a gradient law. There ϑ is the width of a parameter's interval, g is\n"
        "the gradient that its estimate descends, and r is the loop's typical rate."
    )
    add = _Group(parser, "the controller", about).add
    add("--law", None, "default: least-squares if the certificate has it, else tight", choices=LAWS)
    feedback = (
        "how u comes from V (default: certified). min-norm is the input nearest to rest that "
        "keeps V's decrease. It and sontag need equations that are affine in u"
    )
    add("--feedback", None, feedback, choices=FEEDBACKS)
    add("--estimate", "VALUES", "the first estimate")
    add("--reference", "VALUES", "functions of t for states to track")
    gain = "the nominal gains γ̄ (default: as proved, else ϑ·r/mean|g|, lowered to keep margins)"
    add("--gain", "VALUES", gain)
    add("--floor", "VALUES", "the least gains, as fractions of γ̄ (default: as proved, else 0.1)")
    add("--eta", "VALUES", "η, which must exceed ϑ² (default: as proved, else 10ϑ²)")
    add("--leak", "VALUES", "λ of the law leakage (default: r/2γ̄)")
    matched = "the gain matrix Γ of the matched parameters (default: diagonal)"
    add("--matched-gain", "A,B;C,D", matched, type=_matrix)
    shape = (
        "γ(ρ)/γ̄: exponential (default), rational, or an expression in rho that rises from a "
        "positive floor to 1 at 0"
    )
    add("--shape", "SHAPE", shape)
    offset = "the c in V + c of the laws log (default: 1) and universal (10 times a typical V)"
    add("--offset", "C", offset)
    add("--composite", "BETA", "also adapt on the prediction error, with this weight; 0 for none")
    speed = (
        "the same, weighted so that a load is learnt at this rate (default: chosen for a proved "
        "loop with no other setting, else 0)"
    )
    add("--prediction-rate", "RATE", speed)
    pole = "the pole of that error's filters (default: 2r, or the prediction rate if higher)"
    add("--filter-rate", "RATE", pole)
    own = "your own rates for the matched estimates; in Python, also law(x, estimate, t, g)"
    add("--matched-law", "VALUES", own)
    add("--dead-zone", "LEVEL", "stop adapting while V is under this (default: the certificate's)")
    sigma = (
        "the rate at which estimates leak towards their default (default: 0). It bounds drift, "
        "but leaves an offset under a load, and is not proved"
    )
    add("--sigma", "VALUES", sigma)


def workers(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("parallel work")
    count = "processes (default: one a core); the result does not depend on it"
    group.add_argument("--workers", metavar="N", type=int, help=count)
    cluster = "a Dask cluster, for many problems or a sweep; it needs the extra uclf[cluster]"
    group.add_argument("--scheduler", metavar="ADDRESS", help=cluster)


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
