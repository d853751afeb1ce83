"""`uclf demo`: the paper's plant, by the same calls that any other plant takes."""

from argparse import Namespace

from uclf import opening
from uclf.bundled import bundled
from uclf.cli.outputs import folder, require_outputs
from uclf.cli.proving import STATUSES, Task, certified
from uclf.cli.terminal import Status, print_json, progress, show, warn
from uclf_control import Comparison, compare, paper_experiment
from uclf_model.certificate import Certificate

PLANT = "lopez_slotine"


def run_demo(arguments: Namespace) -> Status:
    path, home = bundled()[PLANT], folder(arguments.output)
    proof = home / f"{PLANT}.json"
    plot = home / f"{PLANT}{'_paper' if arguments.paper else ''}.png"
    require_outputs(path, proof, kind="certificate")
    require_outputs(path, plot)
    with progress() as log:
        task = Task(path, opening.problem(path), {"method": arguments.method})
        result, summary = certified(task, proof, log)
        if isinstance(result, Certificate):
            log("simulating, with and without adaptation")
            runs: Comparison
            if arguments.paper:
                runs = paper_experiment(result)
                runs.plot(plot)
            else:
                runs = compare(result, ("tight", "none"))
                runs.runs["tight"].plot(plot, baseline=runs.runs["none"])
    if not isinstance(result, Certificate):
        show(summary, arguments.json)
    elif arguments.json:
        warn(summary.data["warnings"])
        print_json(summary.data | {"runs": runs.summary(), "plot": str(plot)})
    else:
        show(summary, as_json=False)
        print(f"\n{runs.describe() if arguments.paper else _story(runs)}\n\nThe plot is {plot}")
    return STATUSES[result.verdict]


def _story(runs: Comparison) -> str:
    adaptive, frozen = runs.runs["tight"], runs.runs["none"]
    falls = (
        f"  The gain of {name} fell to {least:.0%} of nominal, to pay for moving its estimate."
        for name, least in adaptive.min_gain_ratio.items()
        if least < 0.995
    )
    return "\n".join(
        [
            f"With the estimate frozen, the run {frozen.verdict}.",
            f"With adaptation it {adaptive.verdict}, and {adaptive.status}.",
            *falls,
        ]
    )
