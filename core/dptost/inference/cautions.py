"""Why a verdict is withheld or should be doubted, in words."""

import math

from dptost.inference.contrasts import Contrast, margin_on_analysis_scale, to_analysis_scale
from dptost.inference.draws import FEW_EVENTS, FEWEST_PATIENTS, NOTABLE_OUTSIDE, Arm, Fault
from dptost.margins import Interval
from dptost.measures import Mean, Measure
from dptost.study import Estimand


def fault_of(arm: Arm, name: str, estimand: Estimand | None) -> str | None:
    """The reason why `arm` can support no verdict, if there is one."""
    fault = Fault(arm.fault(estimand).item())
    if fault is Fault.NONE:
        return None
    if arm.summary.stratified and fault in (Fault.EMPTY, Fault.TINY):
        return f"No verdict: too few patients of {name} can be told from noise at sites that also hold the other arm."
    if fault is Fault.EMPTY and not arm.summary.classic:
        return f"No verdict: the number of patients in {name} cannot be told from zero under this much noise."
    if fault in (Fault.EMPTY, Fault.TINY):
        return f"No verdict: {name} has fewer than {FEWEST_PATIENTS} patients to analyse."
    if fault is Fault.IMPOSSIBLE:
        figure = "variance" if isinstance(arm.summary.measure, Mean) else "rate"
        return f"No verdict: no data could give the {figure} of {name}, even with this noise. Check its units and ε."
    assert isinstance(arm.summary.measure, Mean)
    low, high = arm.summary.measure.bounds
    if fault is Fault.AT_BOUND:
        bound = high if arm.summary.sum.item() > 0 else low
        return (
            f"No verdict: the mean of {name} cannot be told from the bound {bound:g}. "
            "Either the bounds do not fit the data's units, or the noise is too large for this many patients."
        )
    return (
        f"No verdict: more than half of the normal fitted to {name} lies outside the bounds [{low:g}, {high:g}]. "
        'Check the bounds and units. If the bounds are the scale\'s own limits, use estimand = "clamped".'
    )


def about_arm(arm: Arm, name: str, estimand: Estimand | None) -> tuple[str, ...]:
    """Doubts about an arm that has no fault."""
    notes = []
    if arm.is_clamped.item():
        risk = {
            "normal": "If the data are not normal, the verdict can be wrong",
            "clamped": "If values do lie outside, the verdict is about the clamped values only",
        }.get(estimand or "", "If values do lie outside and are skewed, the verdict can be wrong")
        notes.append(
            f"About {arm.outside.item():.0%} of {name} lies outside the bounds (model-based: from a fitted normal and "
            f"noisy figures). {risk}. Stewards can see their exact share."
        )
    if arm.has_few_events.item():
        notes.append(
            f"There are fewer than {FEW_EVENTS} events, or non-events, in {name}. "
            "With so few, a false equivalence can be more likely than α."
        )
    return tuple(notes)


def about_margin(margin: Interval, measure: Measure, versus: Measure | float) -> tuple[str, ...]:
    """A warning if no data within the bounds could fall outside the margin."""
    low, high = _edges(measure)
    least, most = (to_analysis_scale(versus, measure),) * 2 if isinstance(versus, int | float) else _edges(versus)
    ends = margin_on_analysis_scale(margin, measure)
    if ends.low <= low - most and high - least <= ends.high:
        return (
            "The margin is wider than any contrast that the bounds allow, so equivalence is automatic and shows "
            "nothing. Check that the margin and the bounds are in the same units.",
        )
    return ()


def about_contrast(contrast: Contrast, level: float) -> tuple[str, ...]:
    if any(arm.is_clamped.item() for arm in contrast.arms) or not contrast.hangs_on_tails(level).item():
        return ()  # a clamped arm has its own warning
    return (
        f"The interval only just clears the margin, and a bound is within 4 SDs of a mean. If {NOTABLE_OUTSIDE:.0%} of "
        "the values were clamped, the verdict could be wrong. Stewards can see their exact share.",
    )


def too_few_draws(alpha: float, draws: int) -> str:
    return f"{draws:,} draws cannot give a p-value as small as {alpha:.2g}, which needs {math.ceil(1 / alpha):,}."


def _edges(measure: Measure) -> tuple[float, float]:
    return measure.edges if isinstance(measure, Mean) else (0.0, 1.0)
