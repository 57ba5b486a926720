"""Exact totals, and how far one patient can move them. Nothing here may leave a site."""

from collections.abc import Sequence
from dataclasses import dataclass, field

BLOCK = 1 << 15  # values summed at once: they stay in the processor's cache, and with X² <= 2⁴⁰ their sums fit int64


@dataclass(frozen=True)
class Exact:
    """Integers that one patient can move by at most `sensitivity` in L1. They have no wire form."""

    numbers: tuple[int, ...] = field(repr=False)
    sensitivity: int


def side_by_side(arms: Sequence[Exact]) -> Exact:
    """Several arms' totals as one vector. A patient is in one arm, so the sensitivities do not add."""
    numbers = tuple(number for arm in arms for number in arm.numbers)
    return Exact(numbers, sensitivity=max(arm.sensitivity for arm in arms))
