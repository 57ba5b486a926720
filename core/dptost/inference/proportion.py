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
        gain = _gain_from_strata(summary)
        self.draws = rates(count * gain, (mean + 1) / 2, errors)
        self.estimate = (summary.centre[1] + 1) / 2
        self.patients = summary.centre[0] * gain  # as many as would give this precision without strata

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
        if not isinstance(versus, RateArm):
            # With no second arm to be pulled toward, what noise carried past 0 or 1 can be clipped.
            draws, estimate = self.draws.clip(0, 1) - versus, self.estimate.clip(0, 1) - versus
            return ContrastDraws(question, {"rate": draws}, {"rate": estimate})
        whole = self._variance + versus._variance
        draws = self.draws - versus.draws
        draws -= self._excess_pull(whole) - versus._excess_pull(whole)
        return ContrastDraws(question, {"rate": draws}, {"rate": self.estimate - versus.estimate})

    @cached_property
    def _variance(self) -> Array:
        """Of the estimate, from sampling and noise. Half an event each way keeps it above 0."""
        rate = (self.estimate.clip(0, 1) * self.patients + 0.5) / (self.patients + 1)
        variance: Array = rate * (1 - rate) / self.patients + self.summary.mean_noise / 4
        return variance

    def _excess_pull(self, whole: Array) -> Array:
        """How much too far the draws lean toward ½, in a contrast whose variance is `whole`.

        On average they lie (1 − 2p)/2n nearer ½ than the rate p, which is right for the arm alone. By Cornish and
        Fisher's expansion, a contrast should have only the arm's share of that, by variance.
        """
        pull: Array = (1 - self._variance / whole) * (0.5 - self.estimate.clip(0, 1)) / self.patients
        return pull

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


def _gain_from_strata(summary: Summary) -> Array | float:
    """The binomial variance over that within sites. An event's worth on each keeps it finite."""
    if not summary.stratified:
        return 1.0
    count, _, variance = summary.centre
    gain: Array = (count * variance + 4) / (count * np.maximum(variance - summary.between, 0) + 4)
    return gain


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
