"""Explanations that every view of a result gives in the same words."""

import math

from dptost.display import numbers

NOT_SHOWN = (
    "“Not shown” means only that the interval reaches past the margin. It is not a finding that the arms differ."
)
OUTSIDE = "“Outside the margin” is a finding: the whole interval lies beyond the margin."

ESTIMANDS = (
    "The two estimands disagree, a sign that values are clamped or not normal. “Clamped” compares the clamped values "
    "and assumes no shape; “normal” undoes the clamp by assuming a normal distribution. Neither is safe alone, so "
    "equivalence must hold under both: the interval covers both, and the p-value is the larger."
)


def scope(bounds: str, most_outside: float, confidence: float) -> str:
    """What a verdict on a mean cannot see. `most_outside` is NaN if the patients beyond the bounds were not counted."""
    start = f"The figures rest on values limited to {bounds}."
    if math.isnan(most_outside):
        return f"{start} How many lay beyond was not counted: outside_epsilon would count them."
    most, level = math.ceil(1000 * most_outside - 1e-3) / 10, numbers.level(confidence)
    return f"{start} By a noisy count, at most {most:zg}% of an arm lay beyond, with {level} confidence."
