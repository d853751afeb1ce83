"""Exact numbers from text, and what can be said for sure about a constant expression."""

import re

import sympy as sp
from sympy.core.evalf import PrecisionExhausted

from uclf_checker.errors import InputError
from uclf_model.reading.limits import MAX_DIGITS, MAX_MAGNITUDE, within
from uclf_model.reading.spelling import quoted

DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"


def decimal(text: str) -> sp.Rational:
    """The rational that a decimal spells: 0.1 is 1/10."""
    within(len(text), MAX_DIGITS, "the number of digits")
    mantissa, _, power = text.lower().partition("e")
    within(abs(int(power or 0)), MAX_DIGITS, f"the power of ten in {quoted(text)}")
    whole, _, fraction = mantissa.partition(".")
    return sp.Integer(int(whole + fraction)) * sp.Integer(10) ** (int(power or 0) - len(fraction))


def sign(number: sp.Expr) -> int | None:
    """−1, 0 or 1, or None if the constant is too close to zero to tell."""
    if number.is_Rational:
        return int(sp.sign(number))
    try:
        value = number.evalf(30, strict=True)
    except PrecisionExhausted:
        return None
    return int(sp.sign(value)) if value.is_Float and value else None


def require_moderate(expression: sp.Expr) -> None:
    """Refuse coefficients that the floating-point stages could not carry."""
    constants = [expression] if expression.is_number else []
    for number in [*expression.atoms(sp.Rational), *constants]:
        size = abs(number if number.is_Rational else number.evalf(15, chop=True))
        if size and not sp.Rational(1, 10**MAX_MAGNITUDE) <= size <= 10**MAX_MAGNITUDE:
            raise InputError(
                f"the number {sp.Float(size, 3)} is past the limits of 1e-{MAX_MAGNITUDE} to "
                f"1e{MAX_MAGNITUDE}. Choose other units."
            )


def spelled(number: sp.Rational) -> str:
    """The number as a decimal if a short one is exact, else as a fraction."""
    text = f"{float(number):.12g}" if abs(number) < 10**MAX_MAGNITUDE else ""
    exact = re.fullmatch(f"-?{DECIMAL}", text) and decimal(text.lstrip("-")) == abs(number)
    return text if exact else str(number)
