"""The best ellipsoid for one piece of Θ. Its Jacobians depend on its size, so it takes rounds."""

from scipy.linalg import eigvalsh

from uclf_model.sampling import Array
from uclf_synth.observer.inequalities import TRUST, Ellipsoid, Program
from uclf_synth.observer.patches import Patch

# The shares of the linearised loop's starts that are tried, and the room that a try gets.
SHARES, SLACK = (0.98, 0.6, 0.3, 0.1, 0.02), 1.3
# The growth of the sampled ellipsoid in each later round.
GROWTH, MOST_ROUNDS = 1.15, 4
# Unless starts are wanted, this share of the linearised loop's merit is enough.
ENOUGH = 0.8


def best_ellipsoid(patch: Patch, guess: Array | None = None) -> Ellipsoid | None:
    """Each try samples a little beyond the least ellipsoid that serves the linearised loop for some
    share of its best starts. The best try is then grown."""
    if (linear := _linear(patch, guess)) is None or not patch.task.curved:
        return linear
    best, shape = None, linear
    for share in SHARES:
        if best and best.merit > SLACK * share * linear.merit:
            break
        wanted = share * linear.starts, share * linear.steps
        shape = Program(patch, shape.W).solved(wanted=wanted) or shape
        found = Program(patch, shape.W).solved(SLACK**2 * shape.W)
        best = found if found and (not best or found.merit > best.merit) else best
    enough = min(linear.merit, 1) if patch.task.insist else ENOUGH * linear.merit
    for _ in range(MOST_ROUNDS):
        if best is None or best.merit >= enough:
            break
        again = Program(patch, best.W).solved(GROWTH**2 * best.W)
        if again is None or again.merit < 1.01 * best.merit:
            return again if again and again.merit > best.merit else best
        best = again
    return best


def _linear(patch: Patch, guess: Array | None) -> Ellipsoid | None:
    """The best ellipsoid if the Jacobians were everywhere as they are at rest."""
    last, found = patch.first_guess() if guess is None else guess, None
    for _ in range(MOST_ROUNDS):
        if (again := Program(patch, last).solved()) is None:
            break
        changes = eigvalsh(again.W, last)
        found, last = again, again.W
        if changes[0] > 2 / TRUST and changes[-1] < TRUST / 2:
            break
    return found
