"""The usual TOST on exact figures: the benchmark that shows what privacy costs."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from dptost.errors import InputError
from dptost.inference.clamped_normal import Array
from dptost.inference.contrasts import margin_on_analysis_scale, to_analysis_scale, to_data_scale
from dptost.inference.tost import checked_number, checked_reference
from dptost.inference.verdicts import withhold
from dptost.margins import Interval, parse_margin
from dptost.measures import Mean, Measure, is_ratio
from dptost.results import TostResult
from dptost.study import check_alpha


class Plain(NamedTuple):
    """An arm's exact statistics in each trial, on the scale of the analysis."""

    n: Array
    mean: Array
    variance: Array


class Statistic(NamedTuple):
    estimate: Array
    error: Array
    df: Array

    def one_sided_pvalues(self, margin: Interval) -> Array:
        """Two rows, for the ends of a margin on the scale of the analysis. Values that never vary show nothing."""
        gaps = np.stack([margin.low - self.estimate, self.estimate - margin.high])
        varies = self.error > 0
        return np.where(varies, stdtr(self.df, gaps / np.where(varies, self.error, 1)), 1.0)


def statistic(arm: Plain, versus: Plain | float, measure: Measure, *, equal_var: bool = False) -> Statistic:
    """Welch's or the pooled t for means, and Wald's z for rates. A fixed `versus` is in the data's own units."""
    first = arm.variance / arm.n
    if not isinstance(versus, Plain):
        estimate, variance, df = arm.mean - to_analysis_scale(versus, measure), first, arm.n - 1
    elif equal_var:
        estimate, df = arm.mean - versus.mean, arm.n + versus.n - 2
        common = ((arm.n - 1) * arm.variance + (versus.n - 1) * versus.variance) / df
        variance = common * (1 / arm.n + 1 / versus.n)
    else:
        estimate, variance = arm.mean - versus.mean, first + versus.variance / versus.n
        share = first / np.maximum(variance, 1e-300)
        df = 1 / (share**2 / np.maximum(arm.n - 1, 1) + (1 - share) ** 2 / np.maximum(versus.n - 1, 1))
    return Statistic(estimate, np.sqrt(variance), df if isinstance(measure, Mean) else np.full_like(df, np.inf))


def nonprivate_tost(
    a: Iterable[float | None],
    b: Iterable[float | None] | None = None,
    *,
    measure: Measure,
    margin: float | Sequence[float],
    alpha: float = 0.05,
    equal_var: bool = False,
    reference: float | None = None,
) -> TostResult:
    """The usual TOST on patients' values, with no noise, no clamp and so **no privacy**.

    Means get Welch's t, or the pooled t with `equal_var`. Proportions get Wald's z. NaN or None is missing, and
    `measure` gives only the kind and scale. The other arguments are those of `tost`.
    """
    if not isinstance(measure, Measure):
        raise InputError("measure", "must be a dptost.Mean(...) or a dptost.Proportion().")
    if equal_var and not isinstance(measure, Mean):
        raise InputError("equal_var", "applies to means only.", "Remove it.")
    ends = parse_margin(margin, measure)
    alpha = checked_number("alpha", alpha)
    check_alpha(alpha)
    fixed = checked_reference(b, reference, measure)
    found = statistic(
        _plain("a", a, measure), fixed if b is None else _plain("b", b, measure), measure, equal_var=equal_var
    )
    if not found.error.item() > 0:
        return withhold(
            "No verdict: the values never vary, so they give no standard error.", measure, ends, None, alpha
        )
    low, high = found.one_sided_pvalues(margin_on_analysis_scale(ends, measure))[:, 0].tolist()
    estimate, reach = found.estimate.item(), (-stdtrit(found.df, alpha) * found.error).item()
    return TostResult(
        equivalent=max(low, high) <= alpha,
        estimate=to_data_scale(estimate, measure),
        interval=Interval(to_data_scale(estimate - reach, measure), to_data_scale(estimate + reach, measure)),
        margin=ends,
        pvalue=max(low, high),
        one_sided_pvalues=(low, high),
        alpha=alpha,
        confidence=1 - 2 * alpha,
        ratio=is_ratio(measure),
        estimand=None,
        draws=0,
        noise_share=0.0,
        monte_carlo_error=0.0,
    )


def _plain(field: str, values: Iterable[float | None], measure: Measure) -> Plain:
    try:
        given: Any = values if hasattr(values, "__array__") else list(values)
        column: Array = np.ma.asarray(given, dtype=float).filled(math.nan)
    except (TypeError, ValueError, OverflowError):
        raise InputError(field, "must be numbers, with NaN or None for missing.") from None
    if column.ndim != 1 or isinstance(values, str | bytes):
        raise InputError(field, "must be a flat sequence, with one value for each patient.")
    column = column[~np.isnan(column)]
    if len(column) < 2 or np.isinf(column).any():
        raise InputError(field, "needs at least 2 observed values, all finite.")
    if not isinstance(measure, Mean) and not np.isin(column, (0, 1)).all():
        raise InputError(field, "must be 0, 1 or missing, for a Proportion.")
    if is_ratio(measure):
        if column.min() <= 0:
            raise InputError(field, f"holds {column.min():g}, but a log scale needs positive values.")
        column = np.log(column)
    variance = (column - column[0]).var(ddof=1 if isinstance(measure, Mean) else 0, keepdims=True)
    return Plain(np.array([float(len(column))]), column.mean(keepdims=True), variance)
