"""Bounded functions of time become variables w, which proofs treat like known parameters."""

from collections.abc import Iterable

import sympy as sp
from flint import fmpq

from uclf_checker.algebra.polynomial import ring_of
from uclf_checker.design import Bounds, Signal
from uclf_model.checker.bounds import enclose
from uclf_model.checker.interval import INFINITY, ZERO, Interval
from uclf_model.conversion import from_sympy, rational
from uclf_model.symbols import TIME, internal, numbered
from uclf_synth.prepare.rational_bounds import outward
from uclf_synth.prepare.splitting import replace_atoms

MAX_SIGNALS = 8


def find_signals(rows: Iterable[sp.Expr], rate: fmpq, exact: bool) -> tuple[Signal, ...]:
    """The rows' functions of time alone.

    A global proof has no room for a remainder. So with `exact`, irrational constants are signals
    too, and so are the derivatives of signals, which a V that varies with time needs.
    """
    bounds: dict[sp.Expr, Bounds] = {}

    def note(atom: sp.Expr) -> sp.Expr:
        wanted = atom.free_symbols == {TIME} or (exact and atom.is_number)
        if wanted and len(bounds) < MAX_SIGNALS and (pair := _range(atom)):
            bounds[atom] = pair
        return atom

    for row in rows:
        replace_atoms(row, note)
    for _ in range(3 if exact else 0):
        for function in list(bounds):
            replace_atoms(function.diff(TIME), note)
    signals = tuple(Signal(function, pair, None) for function, pair in bounds.items())
    ring = ring_of(numbered("w", len(signals) + 1))

    def with_slope(signal: Signal) -> Signal:
        low, high = signal.bounds
        slope = from_sympy(in_signals(signal.function.diff(TIME), signals), ring)
        if slope is None or signal.function.has(sp.Abs):
            return signal
        return Signal(signal.function, signal.bounds, 2 * slope / ((high - low) * rate))

    return tuple(map(with_slope, signals))


def in_signals(expression: sp.Expr, signals: tuple[Signal, ...]) -> sp.Expr:
    values = {
        s.function: (rational(sum(s.bounds)) + rational(s.bounds[1] - s.bounds[0]) * internal(w))
        / 2
        for s, w in zip(signals, numbered("w", len(signals)), strict=True)
    }
    return replace_atoms(expression, lambda atom: values.get(atom, atom)) if values else expression


def _range(function: sp.Expr) -> Bounds | None:
    bounds = None if function.has(sp.sign) else enclose(function, {TIME: Interval(ZERO, INFINITY)})
    return None if bounds is None else outward(bounds, 8)
