"""Where simulation picks the code of a kind of outcome."""

from typing import assert_never

from dptost.measures import Kind, Measure, StratifiedProportion
from dptost.simulation.mean import MeanPopulation
from dptost.simulation.ordinal import OrdinalPopulation
from dptost.simulation.populations import Population
from dptost.simulation.proportion import RatePopulation
from dptost.simulation.stratified import StratifiedPopulation
from dptost.simulation.survival import SurvivalPopulation


def population_of(kind: Kind) -> type[Population]:
    match kind:
        case "mean":
            return MeanPopulation
        case "proportion":
            return RatePopulation
        case "survival":
            return SurvivalPopulation
        case "ordinal":
            return OrdinalPopulation
        case _:
            assert_never(kind)


def population_for(measure: Measure) -> type[Population]:
    return StratifiedPopulation if isinstance(measure, StratifiedProportion) else population_of(measure.kind)
