"""The whole search on one page.

Before the table, `search.py` tries Slotine and Li's law on a mechanism, looks for a refutation,
and designs the observer of a problem with measurements.
Then the rounds run in order, until one leaves a design that answers the problem. The rows of a
round may run at the same time, but their designs are merged in the order written here, and
`ranking.score` picks one. `Row` explains the columns, and `Case` the conditions.

A share is of the work that is left when the round begins. Those of a round may add up to more than
1, since a row that promises no more than an earlier one has proved is stopped at once. Work is in
the nominal seconds of `budget.py`, which also has each method's own rules for stopping.
"""

from functools import partial

from uclf_synth.schedule import entries as m
from uclf_synth.schedule.ranking import Kind, Ranking
from uclf_synth.schedule.row import Row

# The most work for a quadratic design that the problem calls for, and for one that is tried only
# because the largest set has no good loop.
SPECIFIED_WORK, REDESIGN_WORK = 60.0, 7.0

COMPLETE, ALTERNATIVES = Kind.COMPLETE, Kind.ALTERNATIVES

# fmt: off
TABLE = (
    # The default objective: a controller that learns. It needs a region, and takes a few seconds.
    Row(0, "the learning design", m.learner,
        lambda c: c.may_learn and c.settings.objective == "performance", 0.3, COMPLETE),
    # An observer is designed before the table. This is the plant's certificate that holds it.
    Row(0, "a quadratic V beside the observer", m.beside_observer,
        lambda c: c.may_observe and c.is_open and c.problem.region, 0.1, COMPLETE),

    # A contraction metric serves every reference at once.
    Row(1, "a metric for any reference", m.metric_for_any_reference,
        lambda c: c.resting_framer, 0.2, COMPLETE, at_rest=True),

    # From every state: a Riccati equation, backstepping, and then sums of squares.
    Row(2, "a global design", m.global_designs,
        lambda c: c.may_be_global and not c.settings.global_only, 0.3, COMPLETE),
    Row(2, "a global design", m.global_designs,
        lambda c: c.may_be_global and c.settings.global_only, 1.0, COMPLETE),

    # Designs for what the user has asked for.
    Row(3, "a metric on the region", m.metrics_on_region,
        lambda c: c.settings.method == "contraction" and not c.settings.global_only, 1.0, COMPLETE),
    Row(3, "a quadratic V for the specification", m.quadratic_for_specification,
        lambda c: c.may_be_quadratic and c.is_specified, 0.8, ALTERNATIVES,
        most=SPECIFIED_WORK, until=Ranking.serves_specification),

    # With --closed-loop, the largest set of starts of the adaptive loop.
    Row(4, "sums of squares under adaptation", partial(m.grown_sets, adapting=True),
        lambda c: c.may_grow and c.settings.closed_loop, 0.7),
    Row(4, "a quadratic V for the adaptive loop", m.quadratic_for_loop,
        lambda c: c.may_redesign and c.settings.closed_loop, 0.1,
        ALTERNATIVES, most=REDESIGN_WORK, until=Ranking.needs_no_redesign),

    # The largest set of the plant. Its loop is proved afterwards.
    Row(5, "an ellipsoid by cells", m.ellipsoids,
        lambda c: c.may_sample and c.is_costly_to_fit, 0.3),
    Row(5, "sums of squares", m.grown_sets,
        lambda c: c.may_grow, 0.5),
    Row(5, "a saturating feedback by cells", m.saturated_sets,
        lambda c: c.may_sample and len(c.problem.plant.states) == 2, 0.6),
    Row(5, "an ellipsoid by cells", m.ellipsoids,
        lambda c: c.may_sample and not c.is_costly_to_fit, 0.3),
    # A smaller set with a better loop, unless it is the volume that the user wants.
    Row(5, "a quadratic V for the adaptive loop", m.quadratic_for_loop,
        lambda c: c.may_redesign and c.wants_good_loop, 0.1,
        ALTERNATIVES, most=REDESIGN_WORK, until=Ranking.needs_no_redesign),

    # The last resort.
    Row(6, "a quadratic V for the adaptive loop", m.quadratic_for_loop,
        lambda c: c.may_redesign and not c.wants_good_loop, 0.1,
        ALTERNATIVES, most=REDESIGN_WORK, until=Ranking.has_design),
)
# fmt: on
