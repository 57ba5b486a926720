"""From a single trial's draws to the figures that people read."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dptost.inference.cautions import about_contrast
from dptost.inference.clamped_normal import Array
from dptost.inference.contrasts import Contrast, to_data_scale
from dptost.inference.draws import Arm, draw_arm, sampling_errors, targets
from dptost.inference.multiplicity import adjusted
from dptost.inference.summaries import Summary
from dptost.margins import Interval
from dptost.measures import Mean, Measure, is_ratio
from dptost.results import EstimandResult, TostResult
from dptost.study import Estimand, Multiplicity

NO_INTERVAL = Interval(math.nan, math.nan)

_VISIBLE = 0.2  # two estimands differ visibly when an end moves by this share of the width
_DECISIVE = 0.05  # or by this share, if their verdicts differ too


class DrawnArm(NamedTuple):
    """An arm's draws, and the first of them again with the noise left out."""

    noisy: Arm
    exact: Arm


def drawn(summary: Summary, estimand: Estimand | None, draws: int, rng: np.random.Generator) -> DrawnArm:
    errors = sampling_errors(rng, draws, summary)
    few = errors[:, : max(1000, draws // 10)]
    return DrawnArm(draw_arm(summary, estimand, errors, rng), draw_arm(summary.without_noise(), estimand, few, rng))


def tail_rank(alpha: float, draws: int, family: int = 1) -> int:
    """The order statistic that lies inside the margin exactly when `family` times the p-value is at most α."""
    rank = math.floor(alpha / family * (draws + 1)) + 1
    while rank / (draws + 1) * family > alpha:
        rank -= 1
    return rank


def judge(
    arm: DrawnArm, versus: DrawnArm | float, margin: Interval, estimand: Estimand | None, alpha: float, family: int = 1
) -> TostResult:
    """One test, with an uncorrected p-value and an interval wide enough for `family` tests. No arm has a fault."""
    noisy, exact = versus if isinstance(versus, DrawnArm) else (versus, versus)
    contrast = Contrast(arm.noisy, noisy, margin, estimand)
    measure, count = contrast.measure, arm.noisy.draws[targets(estimand)[0]].shape[-1]
    rank = tail_rank(alpha, count, family)
    ordered = {target: tails(draws[0], rank + _window(rank)) for target, draws in contrast.draws.items()}
    whole = span(ordered.values(), rank)
    width = max(whole.high - whole.low, 1e-300)
    parts = []
    for target, draws in ordered.items():
        ends = span([draws], rank)
        estimate = min(max(contrast.estimate(target).item(), ends.low), ends.high)
        pvalue = float(contrast.one_sided_pvalues[target].max())
        parts.append(EstimandResult(target, _shown(estimate, measure), _shown_interval(ends, measure), pvalue))
    low, high = np.max(list(contrast.one_sided_pvalues.values()), axis=0)[0].tolist()
    moved = max(abs(end - joint) for d in ordered.values() for end, joint in zip(span([d], rank), whole, strict=True))
    is_split = len({part.pvalue * family <= alpha for part in parts}) > 1
    return TostResult(
        equivalent=max(low, high) <= alpha,
        estimate=parts[0].estimate,
        interval=_shown_interval(whole, measure),
        margin=margin,
        pvalue=max(low, high),
        one_sided_pvalues=(low, high),
        alpha=alpha,
        confidence=1 - 2 * alpha / family,
        ratio=is_ratio(measure),
        estimand=estimand,
        draws=count,
        noise_share=_noise_share(contrast, Contrast(arm.exact, exact, margin, estimand)),
        monte_carlo_error=_end_error(list(ordered.values()), rank, count) / width,
        warnings=about_contrast(contrast, alpha / family),
        disagreement=tuple(parts) if moved > width * (_DECISIVE if is_split else _VISIBLE) else (),
    )


def withhold(
    reason: str, measure: Measure, margin: Interval, estimand: Estimand | None, alpha: float, family: int = 1
) -> TostResult:
    return TostResult(
        equivalent=False,
        estimate=math.nan,
        interval=NO_INTERVAL,
        margin=margin,
        pvalue=math.nan,
        one_sided_pvalues=(math.nan, math.nan),
        alpha=alpha,
        confidence=1 - 2 * alpha / family,
        ratio=is_ratio(measure),
        estimand=estimand,
        draws=0,
        noise_share=math.nan,
        monte_carlo_error=math.nan,
        withheld=reason,
        warnings=(reason,),
    )


def corrected(results: list[TostResult], method: Multiplicity) -> list[TostResult]:
    """The final verdicts of a family of tests. A withheld test stays in the family, with a p-value of 1."""
    raw = np.array([1.0 if result.withheld else result.pvalue for result in results])
    slack = 2 * np.sqrt(raw * (1 - raw) / np.array([max(result.draws, 1) for result in results]))
    rows = adjusted(np.stack([raw, raw - slack, raw + slack]), method).T.tolist()
    final = []
    for result, (pvalue, least, most) in zip(results, rows, strict=True):
        if not result.withheld:
            borderline = least <= result.alpha < most
            note = ("The verdict is within Monte Carlo error of going the other way.",) * borderline
            result = replace(
                result,
                pvalue=pvalue,
                equivalent=pvalue <= result.alpha,
                borderline=borderline,
                warnings=result.warnings + note,
            )
        final.append(result)
    return final


def tails(draws: Array, rank: int) -> Array:
    """The `rank` lowest and `rank` highest draws, in order. Two partitions cost less than sorting the middle."""
    if 2 * rank >= len(draws):
        return np.sort(draws)
    parted = np.partition(draws, rank)
    parted[rank:].partition(-rank)
    return np.sort(np.concatenate([parted[:rank], parted[-rank:]]))


def span(ordered: Iterable[Array], rank: int) -> Interval:
    """The interval that covers each set of `tails`, from its `rank`th lowest draw to its `rank`th highest."""
    ends = [(float(draws[rank - 1]), float(draws[-rank])) for draws in ordered]
    return Interval(min(low for low, _ in ends), max(high for _, high in ends))


def _window(rank: int) -> int:
    """The ranks on either side of an end that measure how dense the draws are there."""
    return 2 * math.ceil(math.sqrt(rank))


def _end_error(ordered: list[Array], rank: int, draws: int) -> float:
    """The larger standard error of the two ends. The number of draws beyond a quantile is binomial."""
    first, last = max(rank - _window(rank), 1), rank + _window(rank)
    outer, inner = span(ordered, first), span(ordered, last)
    slope = max(inner.low - outer.low, outer.high - inner.high) / (last - first)
    return slope * math.sqrt(rank * (1 - rank / draws))


def _noise_share(noisy: Contrast, exact: Contrast) -> float:
    """Compare 90% intervals from the same sampling errors, so that no noise gives a share of 0."""
    few = next(iter(exact.draws.values())).shape[-1]
    with_noise, without = (
        span((np.sort(draws[0, :few]) for draws in contrast.draws.values()), few // 20) for contrast in (noisy, exact)
    )
    return max(1 - (without.high - without.low) / max(with_noise.high - with_noise.low, 1e-300), 0.0)


def _shown(value: float, measure: Measure) -> float:
    return to_data_scale(value, measure) if isinstance(measure, Mean) else min(max(value, -1.0), 1.0)


def _shown_interval(interval: Interval, measure: Measure) -> Interval:
    return Interval(_shown(interval.low, measure), _shown(interval.high, measure))
