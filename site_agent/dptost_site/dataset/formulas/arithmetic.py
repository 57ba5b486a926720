"""What a formula can do. Yes and no are 1 and 0, and anything missing or undefined gives NaN.

Every function here works element by element. One that looked along a column, as a mean does, would let one patient
move every other patient's value, and void the privacy guarantee.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Values: TypeAlias = NDArray[np.float64]  # (patients,)
Function: TypeAlias = Callable[..., Values]

_BLOCK = 1 << 14  # patients at a time, so that a long formula needs little memory
_SAME = 1e-12  # numbers that differ by less than this share of their size compare as equal
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all that a float holds exactly


@dataclass(frozen=True)
class Call:
    function: Function
    arguments: int


Step: TypeAlias = str | float | Call  # an outcome's name, a number, or a function of the latest results


def run(steps: Sequence[Step], outcomes: Mapping[str, Values]) -> Values:
    result = np.empty(len(next(iter(outcomes.values()))))
    for start in range(0, len(result), _BLOCK):
        block = slice(start, start + _BLOCK)
        stack: list[Values] = []
        for step in steps:
            if isinstance(step, Call):
                stack[-step.arguments :] = [_defined(step.function, stack[-step.arguments :])]
            else:
                stack.append(outcomes[step][block] if isinstance(step, str) else np.array([step]))
        result[block] = stack.pop()
    return result


def _defined(function: Function, arguments: Sequence[Values]) -> Values:
    with np.errstate(all="ignore"):
        values = function(*arguments)
    known = functools.reduce(np.logical_and, map(np.isfinite, (values, *arguments)))
    return np.where(known, values + 0.0, np.nan)  # + 0.0 turns −0 into 0


def _add(left: Values, right: Values) -> Values:
    """The sum to 14 digits of its larger term. In binary 8.2 − 7.7 is just under 0.5, and would miss a threshold."""
    places = 13 - np.floor(np.log10(np.maximum(np.abs(left), np.abs(right))))
    usual = (places >= 0) & (places < len(_POWERS_OF_TEN))
    scale = _POWERS_OF_TEN[np.where(usual, places, 0).astype(np.intp)]
    return np.where(usual, np.rint((left + right) * scale) / scale, left + right)


def compare(signs: Sequence[str], *terms: Values) -> Values:
    """Whether every link holds of a chain such as 18 <= age < 65."""
    holds = np.ones(1)
    for sign, left, right in zip(signs, terms, terms[1:], strict=False):
        same = np.abs(left - right) <= _SAME * np.maximum(np.abs(left), np.abs(right))
        holds = holds * COMPARISONS[sign](np.where(same, right, left), right)
    return holds


COMPARISONS: dict[str, np.ufunc] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
OPERATORS: dict[str, Function] = {
    "+": _add,
    "-": lambda left, right: _add(left, -right),
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
LOGIC: dict[str, Function] = {"and": np.minimum, "or": np.maximum, "not": lambda values: 1 - values}
OF_ONE: dict[str, Function] = {"abs": np.abs, "log": np.log}
OF_SEVERAL: dict[str, Function] = {
    "min": lambda *terms: functools.reduce(np.minimum, terms),
    "max": lambda *terms: functools.reduce(np.maximum, terms),
}
