# ruff: noqa: I001
"""Where each public name comes from."""

from uclf import notebook
from uclf.certifying import certify as certify
from uclf.exports.formats import export as export
from uclf.opening import load as load, problem as problem
from uclf.reporting.page import report as report
from uclf_control import Controller as Controller, own_uclf as own_uclf
from uclf_control import compare as compare, simulate as simulate, sweep as sweep
from uclf_control.analysis import analyse as analyse
from uclf_model.certificate import Certificate as Certificate
from uclf_checker.errors import InputError as InputError, Rejected as Rejected
from uclf_model.geometry import measure as measure
from uclf_model.problem import Problem as Problem
from uclf_model.refutation import Refutation as Refutation
from uclf_synth.advice.inconclusive import Inconclusive as Inconclusive

notebook.enable()
