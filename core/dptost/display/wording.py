"""Explanations that every view of a result gives in the same words."""

NOT_SHOWN = "“Equivalence not shown” means only that. It is not a finding that the arms differ."

ESTIMANDS = (
    "The two estimands disagree, a sign that values are clamped or not normal. “Clamped” compares the clamped values "
    "and assumes no shape; “normal” undoes the clamp by assuming a normal distribution. Neither is safe alone, so "
    "equivalence must hold under both: the interval covers both, and the p-value is the larger."
)
