"""`uclf demo`: the paper's plant, by the same calls that any other plant takes."""

from argparse import Namespace

from uclf.bundled import bundled
from uclf.certifying import certify
from uclf.cli.outputs import folder, require_outputs
from uclf.cli.proving import STATUSES, saved, show
from uclf.cli.terminal import Status, print_json, progress
from uclf.summary import summarise
from uclf_control import Comparison, compare, paper_experiment
from uclf_model.certificate import Certificate

PLANT = "lopez_slotine"


def run_demo(arguments: Namespace) -> Status:
    path, home = bundled()[PLANT], folder(arguments.output)
    proof = home / f"{PLANT}.json"
    plot = home / f"{PLANT}{'_paper' if arguments.paper else ''}.png"
    require_outputs(path, proof, plot)
    with progress() as log:
        result = certify(path, method=arguments.method, progress=log)
        summary = summarise(result)
        if isinstance(result, Certificate):
            summary = saved(summary, result.to_json(), proof)
            log("Simulating, with and without adaptation")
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
        print_json(summary.data | {"runs": runs.summary(), "plot": str(plot)})
    else:
        show(summary, as_json=False)
        print(f"\n{runs.describe()}\n\nThe plot is {plot}")
    return STATUSES[result.verdict]
