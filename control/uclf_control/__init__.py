"""The control stage: adaptive controllers, their simulation, and a watch on their guarantee.

Everything here takes a certificate, or the result of `own_uclf`, and nothing else.

learning, observer, adaptive    the controllers, of which `choosing` picks one
uclfs                           V behind one interface
simulation, sweeps              one run, and many compiled ones
analysis, results               costs, margins and the sample period; summaries and plots
"""

from uclf_control.adaptive.controller import Controller
from uclf_control.adaptive.defaults import check_adaptation
from uclf_control.adaptive.monitor import Lapse
from uclf_control.adaptive.settings import Adaptation
from uclf_control.adaptive.tuning import FEEDBACKS, LAWS
from uclf_control.iosystems import closed_loop_system, controller_system, plant_system
from uclf_control.paper import PaperExperiment, paper_experiment
from uclf_control.parallel import parallel_map
from uclf_control.results.comparison import Comparison
from uclf_control.results.run import Run
from uclf_control.results.sweep import Sweep
from uclf_control.routine import Let, Routine
from uclf_control.simulation.simulate import compare, simulate
from uclf_control.sweeps.sweep import sweep
from uclf_control.uclfs.own import own_uclf
from uclf_control.uclfs.sources import Source

__all__ = [
    "FEEDBACKS",
    "LAWS",
    "Adaptation",
    "Comparison",
    "Controller",
    "Lapse",
    "Let",
    "PaperExperiment",
    "Routine",
    "Run",
    "Source",
    "Sweep",
    "check_adaptation",
    "closed_loop_system",
    "compare",
    "controller_system",
    "own_uclf",
    "paper_experiment",
    "parallel_map",
    "plant_system",
    "simulate",
    "sweep",
]
