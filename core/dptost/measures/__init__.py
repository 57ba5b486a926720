"""What is measured of each patient. Each kind of outcome has one file, and other code asks it rather than branches."""

from typing import TypeAlias, get_args

from dptost.errors import InputError
from dptost.measures.base import Kind
from dptost.measures.mean import Mean
from dptost.measures.proportion import Proportion

__all__ = ["KINDS", "Kind", "Mean", "Measure", "Proportion", "check_measure"]

Measure: TypeAlias = Mean | Proportion

KINDS: dict[Kind, type[Measure]] = {measure.kind: measure for measure in get_args(Measure)}


def check_measure(measure: object) -> None:
    if not isinstance(measure, Measure):
        raise InputError("measure", "must be a dptost.Mean(...) or a dptost.Proportion().")
