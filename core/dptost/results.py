"""What an analysis finds. Figures are in the data's own units, or ratios; a withheld one is NaN."""

import math
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from dptost.contrasts import ContrastName, briefly
from dptost.display import views
from dptost.display.rows import Forest, Row, Verdict
from dptost.margins import Interval, open_ends
from dptost.study import Estimand, Outcome, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class EstimandResult:
    """The comparison under one estimand alone."""

    estimand: Estimand
    estimate: float
    interval: Interval
    pvalue: float


@dataclass(frozen=True)
class StratumResult:
    """The comparison within one stratum, which is not tested. A ratio that its events cannot support is NaN."""

    stratum: str
    counts: tuple[float, float]  # the two arms' patients, noisy
    weight: float
    estimate: float
    interval: Interval


@dataclass(frozen=True, repr=False)
class TostResult:
    """One test of equivalence or non-inferiority. It is true exactly when the test passes.

    Attributes:
        equivalent: Whether the test passed. False never means that the arms differ: `verdict` says if they do.
        estimate: The first arm minus the second, or their ratio if `ratio` is true.
        pvalue: The larger one-sided p-value, after any correction for multiplicity.
        one_sided_pvalues: Against the low and the high end of the margin, uncorrected.
        confidence: The level of `confidence_interval()`, such as 0.9.
        noise_share: The part of the interval's width, from 0 to 1, that would go if there were no privacy noise.
        monte_carlo_error: The standard error of the interval's ends, as a share of its width.
        borderline: Whether the verdict lies within Monte Carlo error of going the other way.
        withheld: Why no verdict could be given, if so. It is repeated in `warnings`.
        disagreement: The result under each estimand, where the two differ visibly.
        superior: Whether a test of non-inferiority passed, and then so did one of superiority.
        outside_margin: Whether the contrast was shown to lie beyond the margin.
        strata: The comparison within each stratum, if there are any.
        scope: For a mean: that the result is about values limited to the bounds, and how many may lie beyond.
        contrast: What was estimated, by its name in a study file, such as `"hazard_ratio"`.
    """

    equivalent: bool
    estimate: float
    interval: Interval
    margin: Interval
    pvalue: float
    one_sided_pvalues: tuple[float, float]
    alpha: float
    confidence: float
    ratio: bool
    estimand: Estimand | None
    draws: int
    noise_share: float
    monte_carlo_error: float
    borderline: bool = False
    withheld: str | None = None
    warnings: tuple[str, ...] = ()
    disagreement: tuple[EstimandResult, ...] = ()
    contrast: ContrastName = "difference"
    superior: bool = False
    outside_margin: bool = False
    strata: tuple[StratumResult, ...] = ()
    scope: str = ""
    # Uncorrected, and 1 where there is no such test: for superiority, and for lying beyond the margin.
    further_pvalues: tuple[float, float] = field(default=(1.0, 1.0), compare=False)

    def __bool__(self) -> bool:
        return bool(self.equivalent)

    @property
    def one_sided(self) -> bool:
        """Whether the margin is open on one side, which makes this a test of non-inferiority."""
        return any(open_ends(self.margin, ratio=self.ratio))

    @property
    def verdict(self) -> Verdict:
        """One of "equivalent", "non-inferior", "superior", "outside the margin", "not shown" and "withheld"."""
        if self.withheld:
            return "withheld"
        if not self.equivalent:
            return "outside the margin" if self.outside_margin else "not shown"
        return "superior" if self.superior else "non-inferior" if self.one_sided else "equivalent"

    def confidence_interval(self) -> Interval:
        """The interval at level `confidence`, with `.low` and `.high`."""
        return self.interval

    def to_dict(self) -> dict[str, float | bool | str | None]:
        """The result as one row of a table, as in `polars.DataFrame([r.to_dict() for r in results])`."""
        return {
            "contrast": self.contrast,
            "estimate": self.estimate,
            "interval_low": self.interval.low,
            "interval_high": self.interval.high,
            "confidence": self.confidence,
            "margin_low": self.margin.low,
            "margin_high": self.margin.high,
            "p_value": self.pvalue,
            "equivalent": self.equivalent,
            "borderline": self.borderline,
            "withheld": self.withheld,
            "noise_share": self.noise_share,
            "warnings": " | ".join(self.warnings),
            "verdict": self.verdict,
            "scope": self.scope,
        }

    def plot(self, path: str | Path | None = None, *, name: str = "") -> "Figure":
        """A forest plot of the interval against the margin, as a Matplotlib figure.

        Args:
            path: Also save it here, as SVG, PNG or PDF by the suffix.
            name: A label for the comparison, such as `"ZDV+ddC vs ddI"`.
        """
        from dptost.display.figures import save_figure
        from dptost.display.forest import forest_figure

        figure = forest_figure([self._forest(name)], notes=[self.scope, *self.warnings])
        if path is not None:
            save_figure(figure, path)
        return figure

    def __repr__(self) -> str:
        return views.as_lines("TostResult", self._facts())

    def _repr_html_(self) -> str:
        return views.as_table(f"{self._forest('').aim.capitalize()} test", self._facts())

    def _facts(self) -> list[tuple[str, str]]:
        facts = views.facts(self._forest(""), self.noise_share, self.disagreement)
        return facts + [("Scope", self.scope)] * bool(self.scope) + [("Warning", warning) for warning in self.warnings]

    def _forest(self, name: str) -> Forest:
        contrast = briefly(self.contrast)
        return Forest("", contrast, [as_row(self, name)], self.margin, self.ratio, self.alpha, self.confidence)


@dataclass(frozen=True)
class Comparison:
    arm: str
    versus: str | None  # None when the arm is compared with the outcome's reference
    result: TostResult


@dataclass(frozen=True)
class CurvePoint:
    """An arm's survival curve at one time, with a 1 − 2α interval."""

    time: float
    event_free: float
    interval: Interval
    at_risk: float  # noisy


@dataclass(frozen=True)
class ArmResult:
    """One arm alone: the contrast's statistic, such as its mean, with a 1 − 2α interval."""

    arm: str
    count: float  # noisy, unless the mechanism is classic
    estimate: float
    interval: Interval
    outside_bounds: float  # a mean's share: counted if it has `outside_interval`, or else that of the fitted normal
    warnings: tuple[str, ...] = ()
    curve: tuple[CurvePoint, ...] = ()  # of a time to event: from 0, for as long as anyone is seen to be at risk
    shares: tuple[float, ...] = ()  # of an ordinal outcome's levels, lowest first
    outside_interval: Interval | None = None


@dataclass(frozen=True)
class OutcomeResult:
    outcome: Outcome
    arms: tuple[ArmResult, ...]
    comparisons: tuple[Comparison, ...]
    all_equivalent: bool  # every uncorrected test passes: this claim needs no correction
    overall_pvalue: float
    warnings: tuple[str, ...] = ()  # those of the outcome as a whole; arms and comparisons carry their own
    sites_left_out: tuple[str, ...] = ()  # of some comparison that is stratified by site
    sites_at_a_bound: tuple[str, ...] = ()  # whose values, unlike the others', seem all to have been clamped

    @property
    def is_withheld(self) -> bool:
        return any(each.result.withheld for each in self.comparisons)


@dataclass(frozen=True)
class PrimaryClaim:
    """That every test of the primary outcomes passes. As an intersection–union test it needs no correction."""

    outcomes: tuple[str, ...]
    shown: bool
    pvalue: float  # NaN while a verdict is withheld


@dataclass(frozen=True)
class Report:
    """A finished study: what was asked, who answered, and what was found. Each site spent `study.epsilon`."""

    study: Study  # with the margins, α and multiplicity of this analysis
    sites: tuple[str, ...]
    outcomes: tuple[OutcomeResult, ...]
    digest: str
    absent: tuple[str, ...] = ()  # asked, but the study went on without them
    departures: tuple[str, ...] = ()  # each way in which this analysis departs from the study as submitted
    warnings: tuple[str, ...] = ()  # those of the study as a whole
    label: str = ""  # says so if this was a rehearsal, or the data were synthetic
    released: date | None = None  # in UTC, when the last release came. The first coordinators did not note it
    plan_signed_by: tuple[str, ...] = ()  # the sites that signed this very plan with their release
    plan_unsigned_by: tuple[str, ...] = ()  # those that signed no plan, as the first agents did

    @property
    def roster_size(self) -> int:
        """Under shared noise. Only with a quorum does the roster hold those who were absent."""
        return len(self.sites) + (len(self.absent) if self.study.quorum else 0)

    @property
    def colluders(self) -> int:
        return self.study.colluders_among(self.roster_size)

    @property
    def primary(self) -> PrimaryClaim | None:
        chosen = [found for found in self.outcomes if found.outcome.name in self.study.primary]
        if not chosen:
            return None
        pvalue = math.nan if any(found.is_withheld for found in chosen) else max(one.overall_pvalue for one in chosen)
        return PrimaryClaim(self.study.primary, all(found.all_equivalent for found in chosen), pvalue)


def as_row(result: TostResult, name: str) -> Row:
    """The result as a line of a table or a forest plot."""
    strata = tuple(Row(one.stratum, one.estimate, one.interval, math.nan, None) for one in result.strata)
    return Row(name, result.estimate, result.interval, result.pvalue, result.verdict, result.borderline, strata)
