"""What would narrow the intervals: more patients, or more ε."""

import math
import statistics

from dptost.display import numbers
from dptost.results import OutcomeResult
from dptost.text import counted

# At this share of the width, privacy noise and sampling have equal variance.
_NOISE_LEADS = 1 - math.sqrt(0.5)
_NOISE_NEGLIGIBLE = 0.1
_MANY_OUTSIDE = 0.1
_CLAMPED = (
    "Many values seem to lie outside the bounds, which neither more patients nor a larger ε would put right. "
    "Check the bounds, and that every site uses the same unit."
)


def advice(found: OutcomeResult) -> list[str]:
    """Sentences about where the width comes from, and what would narrow it."""
    results = [each.result for each in found.comparisons if not each.result.withheld]
    if not results:
        return []
    least, most = (numbers.percent(pick(result.noise_share for result in results)) for pick in (min, max))
    shares = least if least == most else f"{least} to {most}"
    subject = "the interval’s" if len(results) == 1 else "each interval’s"
    sentences = [f"Privacy noise makes up {shares} of {subject} width, and sampling the rest."]
    unshown = [result for result in results if not result.equivalent]
    aim = "non-inferiority" if results[0].one_sided else "equivalence"
    hopeful = [result for result in unshown if result.margin.low < result.estimate < result.margin.high]
    if found.sites_at_a_bound or any(arm.outside_bounds > _MANY_OUTSIDE for arm in found.arms):
        sentences.append(_CLAMPED)
    else:
        sentences.append(_remedy(statistics.median(result.noise_share for result in unshown or results)))
    if beyond := len(unshown) - len(hopeful):
        where = "The estimate" if len(results) == 1 else f"In {counted(beyond, 'comparison')} the estimate"
        sentences.append(f"{where} lies outside the margin, so a narrower interval alone would not show {aim}.")
    return sentences


def _remedy(share: float) -> str:
    if share >= _NOISE_LEADS:
        return (
            "Privacy noise outweighs sampling error, so a larger ε would narrow the intervals, as would more patients."
        )
    if share >= _NOISE_NEGLIGIBLE:
        return "Sampling error outweighs privacy noise, so more patients would help more than a larger ε."
    return "A larger ε would gain almost nothing: only more patients would narrow the intervals."
