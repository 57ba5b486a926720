"""An outcome's comparisons as the rows that tables and plots are made from."""

from dptost.display import numbers
from dptost.display.rows import Forest
from dptost.measures import Mean, is_ratio
from dptost.results import Comparison, OutcomeResult, as_row
from dptost.study import Outcome, Study


def forest_of(study: Study, found: OutcomeResult) -> Forest:
    outcome = found.outcome
    return Forest(
        title=outcome.name,
        contrast=contrast(outcome),
        rows=[as_row(each.result, pair_name(each, outcome)) for each in found.comparisons],
        margin=outcome.margin,
        ratio=is_ratio(outcome.measure),
        alpha=study.alpha,
        confidence=found.comparisons[0].result.confidence,
        unadjusted=study.multiplicity == "holm" and len(found.comparisons) > 1,
    )


def pair_name(comparison: Comparison, outcome: Outcome) -> str:
    return f"{comparison.arm} vs {versus_name(comparison, outcome)}"


def versus_name(comparison: Comparison, outcome: Outcome) -> str:
    if outcome.reference is not None:
        return f"reference {numbers.given(outcome.reference)}"
    return comparison.versus or ""


def statistic(outcome: Outcome) -> str:
    """What is estimated of one arm."""
    if not isinstance(outcome.measure, Mean):
        return "proportion"
    return "geometric mean" if is_ratio(outcome.measure) else "mean"


def contrast(outcome: Outcome) -> str:
    """What is estimated of a comparison."""
    ratio = is_ratio(outcome.measure)
    if outcome.reference is not None:
        return f"{statistic(outcome)} {'divided by' if ratio else 'minus'} the reference"
    return f"{'ratio of' if ratio else 'difference in'} {statistic(outcome)}s"
