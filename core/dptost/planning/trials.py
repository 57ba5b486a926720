"""Many simulated trials, judged by the code that judges a real study."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dptost.errors import InputError
from dptost.inference.clamped_normal import Array, Flags
from dptost.inference.contrasts import Contrast, margin_on_analysis_scale, to_analysis_scale
from dptost.inference.draws import Arm, draw_arm, sampling_errors
from dptost.inference.multiplicity import adjusted
from dptost.inference.strata import is_uneven, standardised
from dptost.inference.summaries import Sites, Summary, pooled
from dptost.planning.nonprivate import Plain, statistic
from dptost.planning.populations import Population
from dptost.planning.samples import Sample
from dptost.request import MAX_SITES, check_colluders
from dptost.study import Estimand, Outcome, Study

_BATCH_DRAWS = 32_000  # a batch's arrays stay in the processor's cache
_BATCH_TRIALS = 64  # trials of a batch share their Monte Carlo error, so there must be many batches


class Verdicts(NamedTuple):
    """A row for each trial and a column for each pair."""

    pvalues: Array  # uncorrected, and 1 if withheld
    withheld: Flags
    warned: Flags  # whether the report would warn that the verdict may be wrong


def check_sites(study: Study, sites: int, one_arm_per_site: bool) -> None:
    if not 1 <= sites <= MAX_SITES:
        raise InputError("sites", f"is {sites}, but must be from 1 to {MAX_SITES:,}.")
    if study.noise == "shared":
        check_colluders(study.colluders_among(sites), sites)
    if one_arm_per_site and sites < len(study.arms):
        raise InputError("sites", f"is {sites}, but {len(study.arms)} arms need at least one site each.")
    if one_arm_per_site and study.stratified:
        raise InputError("stratified", "compares arms within a site, but each site holds one arm.")


def sites_by_arm(study: Study, sites: int, one_arm_per_site: bool) -> dict[str, int]:
    arms = len(study.arms)
    return {arm: len(range(index, sites, arms)) if one_arm_per_site else sites for index, arm in enumerate(study.arms)}


def true_contrasts(study: Study, outcome: Outcome, populations: Mapping[str, Population]) -> list[tuple[float, bool]]:
    """Each pair's contrast on the scale of the analysis, and whether it lies strictly inside the margin."""
    low, high = margin_on_analysis_scale(outcome.margin, outcome.measure)
    slack = 1e-9 * min(abs(end) for end in (low, high, 1e300) if end)  # 0.3 − 0.2 lies on a margin of 0.1
    fixed = to_analysis_scale(outcome.reference or 0.0, outcome.measure)
    contrasts = [
        populations[arm].mean - (fixed if versus is None else populations[versus].mean)
        for arm, versus in study.pairs(outcome)
    ]
    return [(contrast, low + slack < contrast < high - slack) for contrast in contrasts]


def private_verdicts(
    study: Study,
    outcome: Outcome,
    releases: Mapping[str, Sites],
    estimands: Sequence[Estimand | None],
    draws: int,
    rng: np.random.Generator,
) -> list[Verdicts]:
    """The trials' verdicts under each of `estimands`, from one set of draws."""
    pairs, trials = study.pairs(outcome), len(releases[study.arms[0]].count)
    widest: Estimand | None = estimands[0] if len(estimands) == 1 else "both"
    size = (trials, len(pairs))
    found = [Verdicts(np.empty(size), np.empty(size, bool), np.empty(size, bool)) for _ in estimands]
    level = study.alpha / (len(pairs) if study.multiplicity == "bonferroni" else 1)
    is_stratified = study.stratified and outcome.reference is None

    def drawn(summary: Summary) -> Arm:
        return draw_arm(summary, widest, sampling_errors(rng, draws, summary), rng)

    batch = min(max(_BATCH_DRAWS // draws, 1), _BATCH_TRIALS)
    for start in range(0, trials, batch):
        rows = slice(start, start + batch)
        sites = {arm: release.rows(rows) for arm, release in releases.items()}
        arms = {} if is_stratified else {arm: drawn(pooled(one)) for arm, one in sites.items()}
        for column, (arm, versus) in enumerate(pairs):
            if is_stratified and versus is not None:
                arms[arm], arms[versus] = map(drawn, standardised(sites[arm], sites[versus]))
            other = (outcome.reference or 0.0) if versus is None else arms[versus]
            for estimand, verdicts in zip(estimands, found, strict=True):
                contrast = Contrast(arms[arm], other, outcome.margin, estimand)
                verdicts.pvalues[rows, column] = contrast.pvalue
                verdicts.withheld[rows, column] = contrast.is_withheld
                doubts = [one.is_clamped | one.has_few_events for one in contrast.arms]
                verdicts.warned[rows, column] = np.hstack(doubts).any(axis=-1) | contrast.hangs_on_tails(level)
    return found


def confounded(study: Study, outcome: Outcome, releases: Mapping[str, Sites]) -> Flags:
    """Where a pooled study's report would warn of uneven allocation. Every site holds every arm."""
    pairs = study.pairs(outcome)
    return np.hstack([is_uneven(releases[arm], releases[versus or arm], len(pairs)) for arm, versus in pairs])


def nonprivate_pvalues(study: Study, outcome: Outcome, samples: Mapping[str, Sample]) -> Array:
    """The usual TOST on the same patients, pooled over sites."""
    margin = margin_on_analysis_scale(outcome.margin, outcome.measure)
    columns = []
    for arm, versus in study.pairs(outcome):
        other: Plain | float = (outcome.reference or 0.0) if versus is None else samples[versus].plain
        columns.append(statistic(samples[arm].plain, other, outcome.measure).one_sided_pvalues(margin).max(axis=0))
    return np.stack(columns, axis=-1)


def passes(study: Study, pvalues: Array) -> Flags:
    return adjusted(pvalues, study.multiplicity) <= study.alpha
