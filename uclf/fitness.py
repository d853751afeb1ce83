"""The first lines about a certificate: whether its controller is fit to run, and at what cost."""

import math
from typing import TYPE_CHECKING

from uclf.claims import Claims
from uclf.summary import Facts

if TYPE_CHECKING:
    from uclf_control.analysis import Analysis
    from uclf_control.analysis.costs import Costs

UNSTABLE = "UNSTABLE as measured, though V is certified"


def fitness(c: Claims, found: "Analysis", warned: bool) -> str:
    if not c.inputs:
        return "The plant has no input, so there is no controller to run."
    loop = "the adaptive loop" if c.estimates else "the loop"
    if found.unstable:
        return f"Do not run this controller: {loop} measures unstable."
    if c.lacks_observer:
        return f"This controller cannot run from {', '.join(c.sensors)} alone: it has no observer."
    if c.observer and c.observer.starts is None:
        more = " See the warnings too." * warned
        return f"Try it in simulation first: the loop with its observer is not proved.{more}"
    if c.loop is None and (c.estimates or c.learns or c.other_proof):
        return (
            "Try it in simulation first: V is proved for each known θ, but the adaptive loop is "
            "not proved." + " See the warnings too." * warned
        )
    fate = "end in its ultimate set" if c.ultimate_box else "converge"
    proof = f"{loop} is proved to {fate}" + " for every θ in Θ" * bool(c.parameters)
    if warned:
        return f"Fit to run with care: {proof}, but see the warnings."
    return f"Fit to run: {proof}, and its measurements raise no warning."


def starts(c: Claims, proved: Facts, box: str | None) -> Facts:
    """`box` is a sampled box of starts, for a certificate that holds no proved one."""
    if rows := [row for row in proved if row[0] == "Proved starts"]:
        return rows
    if c.observer or (c.learns and not (c.loop or c.estimates)):
        return [("Starts", "none is guaranteed")]
    if c.loop is None and c.inputs and (c.estimates or c.other_proof):
        return [("Starts", "none is guaranteed while θ is unknown")]
    level = c.loop.start_level if c.loop else c.level
    if level is None:
        return [("Starts", "every state")]
    return [("Starts", "those of the guarantee below" + f"; by sampling, {box}" * bool(box))]


def cost_facts(c: Claims, costs: "Costs | None") -> Facts:
    if costs is None:
        return []

    def shown(cost: float) -> str:
        return "unbounded" if math.isinf(cost) else f"{cost:.3g}"

    weights = "Bryson's" if costs.weights == "Bryson" else "the specification's"
    how = f"the mean of {costs.runs} runs, with {weights} weights"
    if c.observer:
        known = f"LQR that is given θ and every state costs {shown(costs.known)}"
        return [("Measured cost", f"{shown(costs.ours)}, where {known} ({how}).")]
    parts = [f"ours {shown(costs.ours)}"]
    parts += [f"the best fixed controller ({costs.fixed_controller}) {shown(costs.fixed)}"]
    parts += [f"LQR with θ known {shown(costs.known)}"] * bool(c.parameters)
    return [("Measured cost", f"{costs.verdict} Costs: {', '.join(parts)} ({how}).")]
