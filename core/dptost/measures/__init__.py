"""What is measured of each patient. Each kind of outcome has one file, and other code asks it rather than branches."""

from typing import TypeAlias, get_args

from dptost.errors import InputError
from dptost.measures.base import Kind
from dptost.measures.mean import Mean
from dptost.measures.ordinal import Ordinal
from dptost.measures.proportion import Proportion
from dptost.measures.stratified import StratifiedProportion
from dptost.measures.survival import Survival

__all__ = [
    "KINDS",
    "Kind",
    "Mean",
    "Measure",
    "Ordinal",
    "Proportion",
    "StratifiedProportion",
    "Survival",
    "check_measure",
]

Measure: TypeAlias = Mean | Proportion | StratifiedProportion | Survival | Ordinal

KINDS: dict[Kind, type[Measure]] = {
    measure.kind: measure for measure in get_args(Measure) if measure is not StratifiedProportion
}


def check_measure(measure: object) -> None:
    if not isinstance(measure, Measure):
        raise InputError("measure", "must be a dptost.Mean(...), Proportion(), Survival(...) or Ordinal(...).")
