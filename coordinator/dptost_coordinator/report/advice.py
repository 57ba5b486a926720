"""What would narrow the intervals: more patients, or more ε."""

import math
import statistics

from dptost.display import numbers
from dptost.results import OutcomeResult

# At this share of the width, privacy noise and sampling have equal variance.
_NOISE_LEADS = 1 - math.sqrt(0.5)
_NOISE_NEGLIGIBLE = 0.1


def advice(found: OutcomeResult) -> list[str]:
    """Sentences about where the width comes from and, where equivalence was not shown, what might help."""
    results = [each.result for each in found.comparisons if not math.isnan(each.result.noise_share)]
    results = [result for result in results if not result.withheld]
    if not results:
        return []
    least, most = (numbers.percent(pick(result.noise_share for result in results)) for pick in (min, max))
    shares = least if least == most else f"{least} to {most}"
    subject = "the interval’s" if len(results) == 1 else "each interval’s"
    sentences = [f"Privacy noise makes up {shares} of {subject} width, and sampling the rest."]
    unshown = [result for result in results if not result.equivalent]
    hopeful = [result for result in unshown if result.margin.low < result.estimate < result.margin.high]
    if unshown:
        sentences.append(_remedy(statistics.median(result.noise_share for result in unshown)))
    if beyond := len(unshown) - len(hopeful):
        which = (
            "The estimate lies"
            if len(results) == 1
            else f"{beyond} of the estimates {'lies' if beyond == 1 else 'lie'}"
        )
        sentences.append(f"{which} outside the margin, where a narrower interval alone would not show equivalence.")
    return sentences


def _remedy(share: float) -> str:
    if share >= _NOISE_LEADS:
        return "Privacy noise outweighs sampling error, so a larger ε would help, as would more patients."
    if share >= _NOISE_NEGLIGIBLE:
        return "Sampling error outweighs privacy noise, so more patients would help more than a larger ε."
    return "A larger ε would gain almost nothing: only more patients would narrow the intervals."
