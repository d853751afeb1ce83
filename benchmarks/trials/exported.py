"""An exported C controller of either precision in the rig, with a stopwatch on its step."""

import ctypes

import numpy as np

from benchmarks.trials.rig import Rig

NAME = "own"
ADAPTER = r"""
#include <time.h>
typedef own_controller uclf_controller;
static int uclf_init(uclf_controller *c, const void *unused) { return own_init(c, 0); }
static int uclf_step(uclf_controller *c, const double *x, double t, double dt, double *u) {
    %(real)s measured[OWN_STATES], asked[OWN_INPUTS];
    for (int i = 0; i < OWN_STATES; ++i) measured[i] = x[i];
    int lapse = own_step(c, measured, t, dt, asked);
    for (int i = 0; i < OWN_INPUTS; ++i) u[i] = asked[i];
    return lapse;
}
#if OWN_SETPOINTS
static int uclf_command(uclf_controller *c, const double *r) {
    %(real)s wanted[OWN_SETPOINTS];
    for (int i = 0; i < OWN_SETPOINTS; ++i) wanted[i] = r[i];
    return own_command(c, wanted);
}
#endif
double replay(const double *x, int count, double dt, double *u) {
    static uclf_controller c;
    struct timespec start, end;
    uclf_init(&c, 0), clock_gettime(CLOCK_THREAD_CPUTIME_ID, &start);
    for (int k = 0; k < count; ++k) uclf_step(&c, x + k * OWN_STATES, k * dt, dt, u);
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &end);
    return (end.tv_sec - start.tv_sec + 1e-9 * (end.tv_nsec - start.tv_nsec)) / count;
}
"""


def rig_of(plant, source, single=False):
    """`source` was exported with `NAME` as its prefix."""
    return Rig(plant, source + ADAPTER % {"real": "float" if single else "double"})


def microseconds(rig, outcome):
    """The mean CPU time of a step on the states of a run, in the fastest of three replays."""
    replay, u = rig.library.replay, np.zeros(len(rig.plant.u))
    replay.restype = ctypes.c_double
    x = np.ascontiguousarray(outcome.x[np.isfinite(outcome.x).all(1)])
    states, inputs = (ctypes.c_void_p(array.ctypes.data) for array in (x, u))
    dt = ctypes.c_double(outcome.t[1])
    return 1e6 * min(replay(states, len(x), dt, inputs) for _ in range(3))
