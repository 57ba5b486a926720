"""Where inference picks the code of a kind of outcome."""

from collections.abc import Iterable
from typing import TypeAlias, assert_never

import numpy as np

from dptost.inference.draws import Arm
from dptost.inference.mean import MeanArm
from dptost.inference.proportion import RateArm
from dptost.inference.summaries import Summary, SumsBySite
from dptost.measures import Mean, Proportion
from dptost.releases import AnyRelease
from dptost.study import Estimand

ArmBySite: TypeAlias = SumsBySite
PooledArm: TypeAlias = Summary


def by_site(releases: Iterable[AnyRelease]) -> ArmBySite:
    """One arm's releases as a single trial. They have one measure and one mechanism."""
    return SumsBySite.of(releases)


def draw_arm(name: str, pooled: PooledArm, estimand: Estimand | None, draws: int, rng: np.random.Generator) -> Arm:
    """The trials of a simulation share their random numbers."""
    match measure := pooled.measure:
        case Mean():
            return MeanArm(name, pooled, measure, estimand, rng.standard_normal((2, draws)), rng)
        case Proportion():
            return RateArm(name, pooled, rng.standard_normal(draws), rng)
        case _:
            assert_never(measure)
