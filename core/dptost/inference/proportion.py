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
from dptost.inference.rates import RateDraws, few_events, gain_from_strata, rates
from dptost.inference.summaries import Summary
from dptost.results import ArmResult
from dptost.study import Estimand


class RateArm(Arm):
    """`errors` is `(draws,)`: the standard normal variables behind the rate."""

    def __init__(self, name: str, summary: Summary, errors: Array, rng: np.random.Generator) -> None:
        self.name, self.summary, self._errors, self._rng = name, summary, errors, rng
        count, mean, _ = summary.moments(rng, len(errors))
        patients, centre, variance = summary.centre  # of values that are ±1, so the variance is 4p(1 − p)
        if summary.stratified:
            gain = gain_from_strata(patients, variance / 4, (variance - summary.between) / 4)
            count, patients = count * gain, patients * gain
        self._noise = summary.sum_noise.plus(summary.count_noise)  # on twice the events
        reach = self._noise.reach / (2 * summary.centre[0])
        draws = rates(count, (mean + 1) / 2, errors)
        self.rate = RateDraws(name, draws, (centre + 1) / 2, patients, summary.mean_noise / 4, reach)

    def faults(self, estimand: Estimand | None) -> list[Finding]:
        impossible = cautions.impossible(self.summary.is_impossible, "rate", self.name)
        return [*cautions.about_size(self.summary, self.name), impossible]

    def doubts(self, estimand: Estimand | None) -> list[Finding]:
        return [few_events((self.summary.count - np.abs(self.summary.sum)) / 2, self._noise.variance / 4, self.name)]

    def against(self, versus: Self | float, question: Question) -> ContrastDraws:
        return self.rate.against(versus.rate if isinstance(versus, RateArm) else versus, question)

    @cached_property
    def without_noise(self) -> Self:
        errors = self._errors[: few_draws(len(self._errors))]
        return type(self)(self.name, self.summary.without_noise(), errors, self._rng)

    def described(self, blank: ArmResult, contrast: Contrast, estimand: Estimand | None, alpha: float) -> ArmResult:
        if worded(self.faults(estimand)):
            return blank
        estimate, interval = estimate_and_interval(self.rate.estimate, [self.rate.draws], alpha, as_share)
        notes = worded(self.doubts(estimand)) + cautions.about_lone_patients(self.summary, blank)
        return replace(blank, estimate=estimate, interval=interval, warnings=notes)
