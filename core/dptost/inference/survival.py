"""Draws of an arm's life table, and from them the hazard ratio, the risk by the last time and the restricted mean."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from dptost.arrays import Array, Flags
from dptost.contrasts import Contrast
from dptost.inference import cautions, survival_cautions
from dptost.inference.draws import Arm, ContrastDraws, Finding, Question, few_draws, worded
from dptost.inference.intervals import as_share, estimate_and_interval, within
from dptost.inference.life_table import LifeTable, event_free, restricted_mean
from dptost.inference.survival_cautions import FollowUp
from dptost.inference.tables import PooledTable
from dptost.margins import Interval
from dptost.measures import Survival
from dptost.results import ArmResult, CurvePoint
from dptost.study import Estimand


class SurvivalArm(Arm):
    """`errors` is `(cells, 1, draws)`: the standard normal variables behind the cells."""

    def __init__(
        self, name: str, table: PooledTable, measure: Survival, errors: Array, rng: np.random.Generator
    ) -> None:
        self.name, self.table, self.measure = name, table, measure
        self._few_errors, self._rng = errors[..., : few_draws(errors.shape[-1])].copy(), rng
        self.released = FollowUp(name, table, measure)
        self.hazards = LifeTable.of(table.draws(errors, rng)).hazards  # (intervals, trials, draws)

    def faults(self, estimand: Estimand | None) -> list[Finding]:
        return cautions.about_table(self.table, self.name)

    def against(self, versus: Self | float, question: Question) -> ContrastDraws:
        if isinstance(versus, SurvivalArm) and question.contrast.name == "hazard_ratio":
            return self._hazard_ratio(versus, question)
        name, arms = question.contrast.name, [self, versus] if isinstance(versus, SurvivalArm) else [self]
        draws, estimate, shift = self._statistic(name)
        others = versus._statistic(name) if isinstance(versus, SurvivalArm) else (versus, versus, 0.0)
        draws, estimate, shift = draws - others[0], estimate - others[1], shift - others[2]
        targets = {"fine": draws, "shifted": draws + shift} if name == "rmst" else {"fine": draws}
        faults = [arm.released.ends_early for arm in arms]
        doubts = [doubt for arm in arms for doubt in (arm.released.few_events, arm.released.thins_out)]
        if isinstance(versus, SurvivalArm):
            doubts.append(survival_cautions.unlike_censoring(self.released, versus.released))
        return ContrastDraws(question, targets, dict.fromkeys(targets, estimate), faults, doubts)

    @cached_property
    def without_noise(self) -> Self:
        return type(self)(self.name, self.table.without_noise(), self.measure, self._few_errors, self._rng)

    def described(self, blank: ArmResult, contrast: Contrast, estimand: Estimand | None, alpha: float) -> ArmResult:
        if worded(self.faults(estimand)):
            return blank
        blank = replace(blank, count=self.table.count.item(), curve=self._curve(alpha))
        if self.released.ends_early.holds.item():
            return blank
        draws, estimate, shift = self._statistic(contrast.name)
        limits = Interval(*contrast.range)
        shown, interval = estimate_and_interval(estimate, [draws, draws + shift], alpha, lambda x: within(x, limits))
        return replace(blank, estimate=shown, interval=interval)

    def _hazard_ratio(self, versus: Self, question: Question) -> ContrastDraws:
        """The ratio of the arms' Σ wⱼλⱼ. A weight is the harmonic mean of the two n − d/2, and is fixed across draws.

        If hazards are proportional, any weights give that ratio. These nearly minimise its variance, as Cox's do.
        """
        first, second = self.released, versus.released
        is_used: Flags = first.is_followed & second.is_followed
        exposed = [np.maximum(arm.life.survivors + arm.life.events / 2, 1e-9) for arm in (first, second)]
        weights = is_used / (1 / exposed[0] + 1 / exposed[1])
        draws = _log_ratio(weights, self.hazards, versus.hazards)
        estimate = _log_ratio(weights, first.life.hazards, second.life.hazards)
        faults = [survival_cautions.events_dropped(first, second, is_used)]
        faults += [arm.no_events(is_used) for arm in (first, second)]
        doubts = [
            survival_cautions.cut_short(first, second, is_used),
            survival_cautions.not_proportional(first, second, is_used, np.exp(estimate)),
            survival_cautions.unlike_censoring(first, second),
        ]
        return ContrastDraws(question, {"hazard": draws}, {"hazard": estimate}, faults, doubts)

    def _statistic(self, contrast: str) -> tuple[Array, Array, Array]:
        """The draws and the estimate of the restricted mean, or else of the risk, and a shift that allows for bias.

        Intervals that are coarse for a changing hazard bias a restricted mean. Halving their number shows by how much:
        the shift is the estimate less that from the merged intervals.
        """
        released, times = event_free(self.released.life.hazards), self.measure.times
        if contrast != "rmst":
            return 1 - event_free(self.hazards.sum(axis=0, keepdims=True))[0], 1 - released[-1], np.zeros((1, 1))
        fine, coarse = restricted_mean(released, times), restricted_mean(released, times, coarse=True)
        return restricted_mean(event_free(self.hazards), times), fine, fine - coarse

    def _curve(self, alpha: float) -> tuple[CurvePoint, ...]:
        """For display, so within [0, 1] and never rising, though noise may have made it so."""
        life, seen = self.released.life, int(self.released.is_followed.sum())
        pairs = zip(event_free(life.hazards[:seen]), event_free(self.hazards[:seen]), strict=True)
        figures = [estimate_and_interval(centre, [draws], alpha, as_share) for centre, draws in pairs]
        rows = [(1.0, 1.0, 1.0, self.table.count.item())]
        rows += [(centre, *ends, left.item()) for (centre, ends), left in zip(figures, life.survivors, strict=False)]
        falling = np.maximum.accumulate(np.array(rows)[::-1])[::-1].tolist()
        return tuple(
            CurvePoint(time, centre, Interval(low, high), at_risk)
            for time, (centre, low, high, at_risk) in zip(self.measure.edges, falling, strict=False)
        )


def _log_ratio(weights: Array, first: Array, second: Array) -> Array:
    """A sum at or below zero gives a ratio beyond any margin, on its own side."""
    top, bottom = ((weights * hazards).sum(axis=0) for hazards in (first, second))
    ratio: Array = np.log(np.maximum(top, 1e-12) / np.maximum(bottom, 1e-24))
    return ratio
