"""Yes or no."""

from dataclasses import dataclass

from dptost.contrasts import Contrast
from dptost.measures.base import BaseMeasure, Mechanism


@dataclass(frozen=True)
class Proportion(BaseMeasure):
    """A yes-or-no outcome, given as 1 and 0, and compared by its rate."""

    kind = "proportion"
    plural = "proportions"
    noun = "a binary outcome"

    def canonical(self) -> list[str]:
        return ["proportion"]

    @property
    def totals(self) -> tuple[str, ...]:
        return ("count", "sum")

    @property
    def contrasts(self) -> tuple[Contrast, ...]:
        return (
            Contrast("difference", "difference in proportions", "proportion", (0.0, 1.0), in_points=True),
            Contrast("ratio", "risk ratio", "proportion", (0.0, 1.0), ratio=True),
            Contrast("odds_ratio", "odds ratio", "proportion", (0.0, 1.0), ratio=True),
        )

    def for_steward(self, mechanism: Mechanism) -> str:
        if mechanism == "classic":
            return "the EXACT number of patients with a value, then the yeses less the noes with noise"
        return "a count, and the yeses less the noes, each with noise"

    def for_methods(self, mechanism: Mechanism) -> str:
        return "the rate" if mechanism == "classic" else "the numbers of patients and of events"
