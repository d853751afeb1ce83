"""The fields of a certificate file, and the design that each group of them makes."""

from typing import Annotated

from pydantic import Field

from uclf_checker import design
from uclf_checker.errors import InputError
from uclf_model.problem import Problem
from uclf_model.reading.stored.document import MEND, Fields
from uclf_model.reading.stored.values import (
    Expression,
    Label,
    Number,
    Pair,
    Polynomial,
    Sentence,
    Symmetric,
    Weights,
    require_composable,
)


class Square(Fields):
    weights: Weights
    basis: list[Polynomial]
    gram: Symmetric

    def built(self) -> design.Square:
        return design.Square(self.weights, tuple(self.basis), self.gram)


class Signal(Fields):
    function: Expression
    bounds: Pair
    slope: Polynomial | None


class Approximation(Fields):
    monomial: Polynomial
    function: Expression
    polynomial: Polynomial
    error: Number
    anchored: bool


class Row(Fields):
    polynomial: Polynomial
    terms: list[Approximation]

    def built(self) -> design.Row:
        terms = tuple(design.Approximation(**vars(term)) for term in self.terms)
        return design.Row(self.polynomial, terms)


class Frame(Fields):
    equilibrium: list[Expression]
    inputs: list[Expression]
    scale: list[Number]
    rate: Number
    parameters: list[Pair]
    region: list[Pair] | None
    roots: Annotated[list[Pair], Field(max_length=100)]
    signals: Annotated[list[Signal], Field(max_length=100)]
    rows: dict[Label, Row]

    def built(self) -> design.Frame:
        parts = self.frozen()
        parts["signals"] = tuple(design.Signal(**vars(signal)) for signal in self.signals)
        parts["rows"] = {name: row.built() for name, row in self.rows.items()}
        return design.Frame(**parts)


class Lyapunov(Fields):
    V: Polynomial
    feedback: list[Polynomial]
    coordinates: list[Polynomial]
    floor: Polynomial
    dissipation: Polynomial
    decay: Number

    def built(self) -> design.Lyapunov:
        for bound in (self.floor, self.dissipation):
            require_composable(bound, self.coordinates)
        return design.Lyapunov(**self.frozen())


class Metric(Fields):
    W: list[list[Polynomial]]
    Y: list[list[Polynomial]]
    decay: Number
    low: Number
    high: Number

    def built(self) -> design.Metric:
        return design.Metric(**self.frozen())


class Loop(Fields):
    gains: list[Number]
    start_level: Number | None


class Design(Fields):
    method: Label
    notes: list[Sentence]
    frame: Frame
    lyapunov: Lyapunov | None = None
    metric: Metric | None = None
    level: Number | None
    loop: Loop | None
    proofs: dict[Label, list[Square]]

    def built(self, problem: Problem) -> design.Design:
        function = self.lyapunov or self.metric
        if function is None or (self.lyapunov and self.metric):
            raise InputError(f"it must hold one of `lyapunov` and `metric`. {MEND}")
        return design.Design(
            problem=problem,
            method=self.method,
            frame=self.frame.built(),
            function=function.built(),
            level=self.level,
            proofs={name: tuple(s.built() for s in proof) for name, proof in self.proofs.items()},
            loop=None if self.loop is None else design.Loop(**self.loop.frozen()),
            notes=tuple(self.notes),
        )
