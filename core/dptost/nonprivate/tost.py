"""The non-private test of the Python API."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, assert_never

import numpy as np
from scipy.special import stdtrit

from dptost.arrays import Array
from dptost.contrasts import Contrast, ContrastName
from dptost.errors import InputError
from dptost.inference.tost import checked_question, checked_reference
from dptost.inference.verdicts import blank_result, withhold
from dptost.margins import Interval, on_analysis_scale
from dptost.measures import Mean, Measure, Ordinal, Proportion, Survival, check_measure
from dptost.nonprivate import survival
from dptost.nonprivate.ordinal import win_odds
from dptost.nonprivate.statistics import ExactArm, Statistic, statistic
from dptost.results import TostResult
from dptost.values import checked_values


def nonprivate_tost(
    a: Iterable[float | str | None],
    b: Iterable[float | str | None] | None = None,
    *,
    measure: Measure,
    margin: float | Sequence[float],
    alpha: float = 0.05,
    equal_var: bool = False,
    reference: float | None = None,
    contrast: ContrastName | None = None,
    events: Sequence[Iterable[float | None]] | None = None,
) -> TostResult:
    """The usual TOST on patients' values, with no noise, no clamp and so **no privacy**.

    Means get Welch's t, or the pooled t with `equal_var`. Proportions get Wald's z. Times to event get Cox's model or
    Kaplan and Meier's curve, up to the measure's last time, and need `events`: a sequence for each arm, as in
    `events=(events_a, events_b)`. Ordinal outcomes get Brunner and Munzel's variance. NaN or None is missing. The other
    arguments are those of `tost`.
    """
    check_measure(measure)
    if equal_var and not isinstance(measure, Mean):
        raise InputError("equal_var", "applies to means only.", "Remove it.")
    question = checked_question(measure, contrast, margin, alpha)
    chosen = question.contrast
    fixed = checked_reference(b, reference, chosen)
    given = [a] if b is None else [a, b]
    if events is not None and (not isinstance(events, Sequence) or len(events) != len(given)):
        raise InputError("events", "must hold a sequence for each arm, as in (events_a, events_b).")
    arms = [
        _observed(field, values, measure, own)
        for field, values, own in zip("ab", given, events or (None, None), strict=False)
    ]
    match measure:
        case Mean() | Proportion():
            versus = chosen.to_analysis_scale(fixed) if b is None else _exact("b", arms[1], measure)
            found = statistic(
                _exact("a", arms[0], measure), versus, student=isinstance(measure, Mean), equal_var=equal_var
            )
        case Survival():
            found = _survival(arms, fixed, chosen, measure.times[-1])
        case Ordinal():
            found = win_odds(*(_by_level(arm, measure) for arm in arms))
        case _:
            assert_never(measure)
    if not found.error.item() > 0:
        fault = "an arm has no events, or ends early" if events else "the values never vary"
        return withhold(f"No verdict: {fault}, so there is no standard error.", question)
    low, high = found.one_sided_pvalues(on_analysis_scale(question.margin, chosen))[:, 0].tolist()
    estimate, reach = found.estimate.item(), (-stdtrit(found.df, question.alpha) * found.error).item()
    return replace(
        blank_result(question),
        equivalent=max(low, high) <= question.alpha,
        estimate=chosen.to_data_scale(estimate),
        interval=Interval(chosen.to_data_scale(estimate - reach), chosen.to_data_scale(estimate + reach)),
        pvalue=max(low, high),
        one_sided_pvalues=(low, high),
        noise_share=0.0,
        monte_carlo_error=0.0,
    )


def _survival(arms: list[Array], fixed: float, contrast: Contrast, last: float) -> Statistic:
    first, *others = survival.risk_sets(arms, last)
    if contrast.name == "hazard_ratio":
        return survival.cox(*survival.untied(first, others[0]))
    return survival.kaplan_meier(first, others[0] if others else fixed, contrast, last)


def _by_level(column: Array, measure: Ordinal) -> Array:
    places = np.searchsorted(measure.cuts, column, side="right") if measure.cuts else column.astype(np.intp)
    return np.bincount(places, minlength=len(measure.cells))[None].astype(float)


def _observed(field: str, values: Iterable[Any], measure: Measure, events: Iterable[Any] | None) -> Array:
    column = checked_values(field, values, measure, events)
    column = column[~np.isnan(column if column.ndim == 1 else column[:, 0])]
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
