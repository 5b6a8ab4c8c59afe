"""An expression as a sum of numbers times functions. It is taken apart by its text, so nothing is fitted."""

import math
import re
from collections.abc import Iterator

from .. import _checks as check
from ._parameters import ParameterSet

_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\w+|\*\*|\S")
_OPERATORS = ("+", "-", "*", "/", "^", "**")

Term = tuple[float, str]


def _split(formula: str, operators: tuple[str, str]) -> list[tuple[str, str]]:
    """The pieces between these operators outside brackets, each with the operator before it."""
    pieces = []
    operator = previous = operators[0]
    start = depth = 0
    for token in _TOKEN.finditer(formula):
        depth += (token[0] == "(") - (token[0] == ")")
        if depth == 0 and token[0] in operators and previous not in _OPERATORS:
            pieces.append((operator, formula[start : token.start()].strip()))
            operator = token[0]
            start = token.end()
        previous = token[0]
    return [*pieces, (operator, formula[start:].strip())]


def _is_bracketed(formula: str) -> bool:
    depth = 0
    for letter in formula[:-1]:
        depth += (letter == "(") - (letter == ")")
        if depth == 0:
            return False
    return formula.startswith("(")


def _product(formula: str, parameters: ParameterSet, place: str) -> Term:
    number, function = 1.0, "1"
    for operator, signed in _split(formula, ("*", "/")):
        factor = signed.lstrip("+- ")
        number *= (-1) ** signed.removesuffix(factor).count("-")
        constant = parameters.parse(factor, place).constant
        if constant is None:
            function += operator + factor
        elif operator == "*":
            number *= constant
        else:
            number = number / constant if constant else math.nan
    return check.number(number, place), function.removeprefix("1*")


def terms(formula: str, parameters: ParameterSet, place: str, known: dict[str, int]) -> Iterator[Term]:
    """A function whose fingerprint is `known` stays whole."""
    formula = check.plain_minus(formula)
    expression = parameters.parse(formula, place)
    if expression.constant is not None:
        yield expression.constant, "1"
        return
    if expression.fingerprint in known:
        yield 1.0, formula
        return
    for sign, summand in _split(formula, ("+", "-")):
        number, function = _product(summand, parameters, place)
        number = -number if sign == "-" else number
        if _is_bracketed(function):
            for inner, part in terms(function[1:-1], parameters, place, known):
                yield number * inner, part
        else:
            yield number, function
