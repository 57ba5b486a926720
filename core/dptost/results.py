"""What an analysis finds. Figures are in the data's own units, or ratios; a withheld one is NaN."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from dptost.contrasts import ContrastName, briefly
from dptost.display import views
from dptost.display.rows import Forest, Row, Verdict
from dptost.margins import Interval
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


@dataclass(frozen=True, repr=False)
class TostResult:
    """One equivalence test.

    Attributes:
        equivalent: Whether equivalence was shown. False never means that the arms differ.
        estimate: The first arm minus the second, or their ratio if `ratio` is true.
        pvalue: The larger one-sided p-value, after any correction for multiplicity.
        one_sided_pvalues: Against the low and the high end of the margin, uncorrected.
        confidence: The level of `confidence_interval()`, such as 0.9.
        noise_share: The part of the interval's width, from 0 to 1, that would go if there were no privacy noise.
        monte_carlo_error: The standard error of the interval's ends, as a share of its width.
        borderline: Whether the verdict lies within Monte Carlo error of going the other way.
        withheld: Why no verdict could be given, if so. It is repeated in `warnings`.
        disagreement: The result under each estimand, where the two differ visibly.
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
        }

    def plot(self, path: str | Path | None = None, *, name: str = "") -> "Figure":
        """A forest plot of the interval against the margin, as a Matplotlib figure.

        Args:
            path: Also save it here, as SVG, PNG or PDF by the suffix.
            name: A label for the comparison, such as `"ZDV+ddC vs ddI"`.
        """
        from dptost.display.figures import save_figure
        from dptost.display.forest import forest_figure

        figure = forest_figure([self._forest(name)], notes=self.warnings)
        if path is not None:
            save_figure(figure, path)
        return figure

    def __repr__(self) -> str:
        return views.as_lines("TostResult", self._facts())

    def _repr_html_(self) -> str:
        return views.as_table("Equivalence test", self._facts())

    def _facts(self) -> list[tuple[str, str]]:
        facts = views.facts(self._forest(""), self.noise_share, self.disagreement)
        return facts + [("Warning", warning) for warning in self.warnings]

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
    outside_bounds: float  # the share of the fitted normal, so model-based; NaN unless it is a mean
    warnings: tuple[str, ...] = ()
    curve: tuple[CurvePoint, ...] = ()  # of a time to event: from 0, for as long as anyone is seen to be at risk
    shares: tuple[float, ...] = ()  # of an ordinal outcome's levels, lowest first


@dataclass(frozen=True)
class OutcomeResult:
    outcome: Outcome
    arms: tuple[ArmResult, ...]
    comparisons: tuple[Comparison, ...]
    all_equivalent: bool  # every uncorrected test passes: this claim needs no correction
    overall_pvalue: float
    warnings: tuple[str, ...] = ()  # those of the outcome as a whole; arms and comparisons carry their own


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

    @property
    def roster_size(self) -> int:
        """Under shared noise. Only with a quorum does the roster hold those who were absent."""
        return len(self.sites) + (len(self.absent) if self.study.quorum else 0)

    @property
    def colluders(self) -> int:
        return self.study.colluders_among(self.roster_size)


def as_row(result: TostResult, name: str) -> Row:
    """The result as a line of a table or a forest plot."""
    verdict: Verdict = "withheld" if result.withheld else "equivalent" if result.equivalent else "not-shown"
    return Row(name, result.estimate, result.interval, result.pvalue, verdict, result.borderline)
