"""Draws of an arm's rate: undo the noise, then the binomial sampling error."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from dptost.arrays import Array
from dptost.contrasts import Contrast
from dptost.inference import cautions
from dptost.inference.draws import Arm, ContrastDraws, Finding, Question, few_draws, worded
from dptost.inference.intervals import as_share, estimate_and_interval
from dptost.inference.summaries import Summary
from dptost.results import ArmResult
from dptost.study import Estimand

FEW_EVENTS = 5


class RateArm(Arm):
    """`errors` is `(draws,)`: the standard normal variables behind the rate."""

    def __init__(self, name: str, summary: Summary, errors: Array, rng: np.random.Generator) -> None:
        self.name, self.summary, self._errors, self._rng = name, summary, errors, rng
        count, mean, _ = summary.moments(rng, len(errors))
        self.draws = rates(count, (mean + 1) / 2, errors)
        self.estimate = (summary.centre[1] + 1) / 2

    def faults(self, estimand: Estimand | None) -> list[Finding]:
        impossible = cautions.impossible(self.summary.is_impossible, "rate", self.name)
        return [*cautions.about_size(self.summary, self.name), impossible]

    def doubts(self, estimand: Estimand | None) -> list[Finding]:
        """With very few events, whole numbers upset the level. Noise of half an event hides them."""
        summary = self.summary
        rarer = (summary.count - np.abs(summary.sum)) / 2
        is_sharp = (summary.sum_noise.variance + summary.count_noise.variance) / 4 < 0.5**2
        few = Finding(
            (rarer < FEW_EVENTS - 0.5) & is_sharp,
            lambda: (
                f"There are fewer than {FEW_EVENTS} events, or non-events, in {self.name}. "
                "With so few, a false equivalence can be more likely than α."
            ),
        )
        return [few]

    def against(self, versus: Self | float, question: Question) -> ContrastDraws:
        draws, estimate = (versus.draws, versus.estimate) if isinstance(versus, RateArm) else (versus, versus)
        return ContrastDraws(question, {"rate": self.draws - draws}, {"rate": self.estimate - estimate})

    @cached_property
    def without_noise(self) -> Self:
        errors = self._errors[: few_draws(len(self._errors))]
        return type(self)(self.name, self.summary.without_noise(), errors, self._rng)

    def described(self, blank: ArmResult, contrast: Contrast, estimand: Estimand | None, alpha: float) -> ArmResult:
        if worded(self.faults(estimand)):
            return blank
        estimate, interval = estimate_and_interval(self.estimate, [self.draws], alpha, as_share)
        notes = worded(self.doubts(estimand)) + cautions.about_lone_patients(self.summary, blank)
        return replace(blank, estimate=estimate, interval=interval, warnings=notes)


def rates(count: Array, rate: Array, normal: Array) -> Array:
    """The π with π + Z√(π(1 − π)/n) = rate: the root of the paper's quadratic, with three guards for rare events."""
    # The binomial is skewed: this is the Cornish–Fisher term.
    rate = rate - (1 - 2 * rate.clip(0, 1)) * ((normal * normal - 1) / 6) / count
    inside = rate.clip(0, 1)
    variance = inside * (1 - inside)
    # It is also discrete. Up to 0.8 of an event more variance, chosen by simulation, keeps the size under 6%.
    step = normal * np.sqrt((1 + 0.8 / (count * variance + 3)) / count)
    square = step * step
    root: Array = (inside + square / 2 - step * np.sqrt(variance + square / 4)) / (1 + square)
    # A rate that noise carried outside [0, 1] keeps its excess. Clipping it would pull the arms together.
    root += rate - inside
    return root
