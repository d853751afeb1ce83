"""The commands, their flags and their help."""

import argparse
import re
from typing import Any, NoReturn

from uclf import __version__
from uclf.cli import flags
from uclf_checker.errors import InputError
from uclf_model.reading.spelling import nearest

EPILOG = """\
examples:
  uclf demo
  uclf new motor && uclf certify motor.toml
  uclf simulate motor.json --plot motor.png

exit status: 0 done, 1 refuted or rejected, 2 bad input, 3 inconclusive"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, allow_abbrev=False, formatter_class=formatter)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parse_arguments(words: list[str]) -> argparse.Namespace:
    joined: list[str] = []
    for word in words or ["--help"]:
        # argparse would take the value in `--start -1,2` for a flag.
        if re.match(r"-[\d.]", word) and joined and re.fullmatch(r"--[\w-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    arguments, strays = parser().parse_known_args(joined)
    if strays:
        known = re.findall(r"--[\w-]+", arguments.parser.format_usage())
        near = nearest(strays[0].partition("=")[0], known, 0.75)
        arguments.parser.error(
            f"unexpected `{strays[0]}`" + (f"; the nearest flag is {near}" if near else "")
        )
    return arguments


def parser() -> argparse.ArgumentParser:
    root = _Parser(
        prog="uclf",
        description="Find a control Lyapunov function for a plant with unknown parameters,\n"
        "prove it exactly, and run it in an adaptive controller.",
        epilog=EPILOG,
    )
    root.add_argument("--version", action="version", version=f"uclf {__version__}")
    commands = root.add_subparsers(
        title="commands", dest="command", metavar="COMMAND", required=True
    )

    def command(name: str, module: str, job: str, *examples: str) -> argparse.ArgumentParser:
        epilog = "examples:" + "".join(f"\n  uclf {name} {e}".rstrip() for e in examples)
        sub = commands.add_parser(name, help=job, description=job, epilog=epilog)
        sub.set_defaults(module=module, parser=sub)
        sub.add_argument("--json", action="store_true", help="print one JSON object")
        if name in ("demo", "certify", "export", "simulate", "sweep", "report"):
            force = "let an output replace a problem, a certificate or a checkpoint"
            sub.add_argument("--force", action="store_true", help=force)
        if name in ("verify", "export", "simulate", "sweep", "report"):
            sub.add_argument("certificate", metavar="CERT", help="a file that certify saved")
        return sub

    job = "Take the paper's plant from problem file to plot."
    sub = command("demo", "demo", job, "", "--paper --method backstepping")
    sub.add_argument("-o", "--output", metavar="FOLDER", default=".", help="where the files go")
    sub.add_argument("--method", choices=flags.METHODS, help="how to search")
    sub.add_argument("--paper", action="store_true", help="draw the paper's figure instead")

    job = "Write a commented problem file to start from, or a bundled one."
    sub = command("new", "starting", job, "motor", "pendulum", "arm --from pendulum")
    sub.add_argument("name", metavar="NAME", help="the file is NAME.toml")
    sub.add_argument("--from", dest="origin", metavar="BUNDLED", help="copy this bundled problem")
    sub.add_argument("--force", action="store_true", help="replace a file that exists")

    command("list", "starting", "List the bundled problems.", "")

    examples: tuple[str, ...]
    job = "Write a problem file from a robot's MJCF or URDF model."
    examples = ("arm.xml --unknown hand.mass=0.2:2.2 --rest shoulder=0.3 -o arm.toml",)
    sub = command("import", "importing", job, *examples)
    sub.add_argument("model", metavar="MODEL", help="a tree of hinge and slide joints")
    sub.add_argument("-o", "--output", metavar="FILE", help="default: MODEL.toml here")
    unknown = (
        "an interval for BODY.mass, ACTUATOR.gear, or a JOINT's damping, armature, stiffness or "
        "frictionloss"
    )
    sub.add_argument("--unknown", metavar="NAME.WHAT=LOW:HIGH", action="append", help=unknown)
    rest = "where a joint rests, in radians or metres; LOW:HIGH makes it a set point"
    sub.add_argument("--rest", metavar="JOINT=VALUE", action="append", help=rest)
    sub.add_argument("--force", action="store_true", help="replace a file that exists")

    examples = "lorenz", "motor.toml --closed-loop -o loop.json", "plants/*.toml -o certificates"
    sub = command("certify", "proving", "Search, prove and save.", *examples)
    sub.add_argument("problems", metavar="PROBLEM", nargs="+", help="a path or a bundled name")
    where = "the file to save (default: PROBLEM.json here); for many problems, a folder"
    sub.add_argument("-o", "--output", metavar="CERT", help=where)
    flags.search(sub)
    flags.workers(sub)

    job = "Check a proof again, with no solver."
    sub = command("verify", "verifying", job, "motor.json", "motor.json --problem motor.toml")
    sub.add_argument("--problem", metavar="FILE", help="also check that it is about this problem")

    job = "Write V and the controller as data, code, an FMU or LaTeX."
    examples = (
        "motor.json --format json",
        "motor.json --precision single -o motor.c",
        "motor.json --format matlab-block -o motor.m",
        "motor.json -o motor.fmu",
    )
    sub = command("export", "writing", job, *examples)
    sub.add_argument("--format", choices=flags.FORMATS, help="default: by FILE's suffix, or json")
    sub.add_argument("-o", "--output", metavar="FILE", help="default: standard output")
    sub.add_argument("--name", help="the prefix of C's names, or MATLAB's function")
    digits = "of C's numbers (default: double)"
    sub.add_argument("--precision", choices=("double", "single"), default="double", help=digits)
    flags.controller(sub)

    examples = (
        "motor.json --start angle=1 --truth load=0.8 --plot run.png",
        "motor.json --compare --plot laws.png",
        'motor.json --disturbance "speed=0.1*sin(t)" --noise 0.01 --sample-period 0.01',
    )
    sub = command("simulate", "running", "Run the closed loop once.", *examples)
    flags.results(sub)
    mode = sub.add_mutually_exclusive_group()
    laws = "run each of these laws, or all of them"
    mode.add_argument("--compare", metavar="LAW,…", nargs="?", const="", help=laws)
    mode.add_argument("--paper", action="store_true", help="run the paper's experiment")
    flags.run(sub)
    flags.controller(sub)

    job = "Run the closed loop many times, over starts and true parameters."
    examples = "motor.json --runs 1000 --seed 1", "motor.json --runs 100000 --resume sweep.db"
    sub = command("sweep", "running", job, *examples)
    sub.add_argument("--runs", metavar="N", type=int, default=100, help="default: 100")
    kept = (
        "keep finished runs in FILE, and skip those that it holds. Without it, the same command "
        "still resumes an interrupted sweep"
    )
    sub.add_argument("--resume", "--checkpoint", metavar="FILE", dest="checkpoint", help=kept)
    flags.results(sub)
    flags.run(sub, many=True)
    flags.controller(sub)
    flags.workers(sub)

    job = "Write one self-contained HTML page."
    sub = command("report", "writing", job, "motor.json -o motor.html")
    sub.add_argument("-o", "--output", metavar="FILE", help="default: CERT's name, with .html")
    flags.run(sub)
    flags.controller(sub)
    return root
