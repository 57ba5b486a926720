"""The non-private test of the Python API."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import assert_never

import numpy as np
from scipy.special import stdtrit

from dptost.arrays import Array
from dptost.errors import InputError
from dptost.inference.tost import checked_question, checked_reference
from dptost.inference.verdicts import blank_result, withhold
from dptost.margins import Interval, on_analysis_scale
from dptost.measures import Mean, Measure, Proportion, check_measure
from dptost.nonprivate.statistics import ExactArm, statistic
from dptost.results import TostResult
from dptost.values import checked_values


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
    check_measure(measure)
    if equal_var and not isinstance(measure, Mean):
        raise InputError("equal_var", "applies to means only.", "Remove it.")
    question = checked_question(measure, margin, alpha)
    contrast = question.contrast
    fixed = checked_reference(b, reference, contrast)
    first, second = _observed("a", a, measure), None if b is None else _observed("b", b, measure)
    match measure:
        case Mean() | Proportion():
            arm = _exact("a", first, measure)
            versus = contrast.to_analysis_scale(fixed) if second is None else _exact("b", second, measure)
            found = statistic(arm, versus, student=isinstance(measure, Mean), equal_var=equal_var)
        case _:
            assert_never(measure)
    if not found.error.item() > 0:
        return withhold("No verdict: the values never vary, so they give no standard error.", question)
    low, high = found.one_sided_pvalues(on_analysis_scale(question.margin, contrast))[:, 0].tolist()
    estimate, reach = found.estimate.item(), (-stdtrit(found.df, question.alpha) * found.error).item()
    return replace(
        blank_result(question),
        equivalent=max(low, high) <= question.alpha,
        estimate=contrast.to_data_scale(estimate),
        interval=Interval(contrast.to_data_scale(estimate - reach), contrast.to_data_scale(estimate + reach)),
        pvalue=max(low, high),
        one_sided_pvalues=(low, high),
        noise_share=0.0,
        monte_carlo_error=0.0,
    )


def _observed(field: str, values: Iterable[float | None], measure: Measure) -> Array:
    column = checked_values(field, values, measure)
    column = column[~np.isnan(column)]
    if len(column) < 2 or np.isinf(column).any():
        raise InputError(field, "needs at least 2 observed values, all finite.")
    return column


def _exact(field: str, column: Array, measure: Mean | Proportion) -> ExactArm:
    if isinstance(measure, Mean) and measure.scale == "log":
        if column.min() <= 0:
            raise InputError(field, f"holds {column.min():g}, but a log scale needs positive values.")
        column = np.log(column)
    variance = (column - column[0]).var(ddof=1 if isinstance(measure, Mean) else 0, keepdims=True)
    return ExactArm(np.array([float(len(column))]), column.mean(keepdims=True), variance)
