"""A whole study's verdicts, from every site's releases."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from dptost.inference import advice, cautions
from dptost.inference.contrasts import to_data_scale
from dptost.inference.draws import stream, targets
from dptost.inference.strata import standardised
from dptost.inference.summaries import Sites, Summary, pooled
from dptost.inference.verdicts import NO_INTERVAL, DrawnArm, corrected, drawn, judge, span, tail_rank, tails, withhold
from dptost.margins import Interval
from dptost.measures import Mean
from dptost.releases import AnyRelease, Cells
from dptost.results import ArmResult, Comparison, OutcomeResult, TostResult
from dptost.study import Outcome, Study

_FEWEST_DRAWS = 40_000
_MOST_DRAWS = 1_000_000
_MOST_HELD = 6_000_000  # draws over all arms at once, at about 20 bytes each
_DRAWS_IN_TAIL = 100
_LARGEST_ERROR = 0.01  # of an interval's width


def analyse(study: Study, by_site: Mapping[str, Cells], seed: int) -> tuple[OutcomeResult, ...]:
    """The result of each outcome, fixed by the arguments whatever their order. Unusable releases withhold a verdict.

    `by_site` holds each site's releases by (outcome, arm), and a site may lack arms. Under shared noise its one entry
    is the total.
    """
    results = []
    for outcome in study.outcomes:
        held = {
            arm: {site: by_site[site][key] for site in sorted(by_site) if (key := (outcome.name, arm)) in by_site[site]}
            for arm in study.arms
        }
        results.append(_Analysis(study, outcome, held, seed).result())
    return tuple(results)


@dataclass(frozen=True)
class _Analysis:
    """One outcome."""

    study: Study
    outcome: Outcome
    held: Mapping[str, Mapping[str, AnyRelease]]  # by arm, then site
    seed: int

    def result(self) -> OutcomeResult:
        study, outcome = self.study, self.outcome
        pairs = study.pairs(outcome)
        summaries = {arm: pooled(Sites.of(sites.values())) for arm, sites in self.held.items() if sites}
        most = min(_MOST_DRAWS, _MOST_HELD // len(study.arms))
        level = study.alpha / study.family(outcome)
        draws = min(max(_FEWEST_DRAWS, math.ceil(_DRAWS_IN_TAIL / level)), most)
        while True:
            arms = {name: self._drawn(summary, draws, name) for name, summary in summaries.items()}
            tests = [self._test(arms, arm, versus, draws, len(pairs)) for arm, versus in pairs]
            error = max((test.monte_carlo_error for test in tests if not test.withheld), default=0.0)
            if error < _LARGEST_ERROR or draws == most:
                break
            draws = min(4 * draws, most)

        overall = math.nan if any(test.withheld for test in tests) else max(test.pvalue for test in tests)
        final = corrected(tests, study.multiplicity)
        comparisons = tuple(Comparison(*pair, result=test) for pair, test in zip(pairs, final, strict=True))
        versus = outcome.measure if outcome.reference is None else outcome.reference
        notes = cautions.about_margin(outcome.margin, outcome.measure, versus)
        notes += advice.about_sites(study, self.held, comparisons)
        if error >= _LARGEST_ERROR:
            notes += (f"Even with {draws:,} draws, Monte Carlo error is up to {error:.1%} of an interval's width.",)
        return OutcomeResult(
            outcome=outcome,
            arms=tuple(self._arm_result(name, arms.get(name), draws) for name in study.arms),
            comparisons=comparisons,
            all_equivalent=overall <= study.alpha,
            overall_pvalue=overall,
            warnings=notes,
        )

    def _drawn(self, summary: Summary, draws: int, *names: str) -> DrawnArm:
        """Each arm has a stream named for it, so that reordering arms or outcomes cannot re-roll a verdict."""
        return drawn(summary, self.outcome.estimand, draws, stream(self.seed, self.outcome.name, names))

    def _test(self, arms: Mapping[str, DrawnArm], arm: str, versus: str | None, draws: int, pairs: int) -> TostResult:
        outcome, alpha = self.outcome, self.study.alpha
        family = pairs if self.study.multiplicity == "bonferroni" else 1
        names = [arm] if versus is None else [arm, versus]
        reason = next((_absent(name) for name in names if name not in arms), None)
        if not reason and versus is not None and self.study.stratified:
            if shared := advice.side_by_side(self.held[arm], self.held[versus]):
                first, second = standardised(*shared)
                arms = {arm: self._drawn(first, draws, arm, versus), versus: self._drawn(second, draws, versus, arm)}
            else:
                reason = f"No verdict: the study is stratified, but no site holds both {arm} and {versus}."
        for name in names:
            reason = reason or cautions.fault_of(arms[name].noisy, name, outcome.estimand)
        if not reason and tail_rank(alpha, draws, family) < 1:
            reason = f"No verdict: {cautions.too_few_draws(alpha / family, draws)}"
        if reason:
            return withhold(reason, outcome.measure, outcome.margin, outcome.estimand, alpha, family)
        other = (outcome.reference or 0.0) if versus is None else arms[versus]
        return judge(arms[arm], other, outcome.margin, outcome.estimand, alpha, family)

    def _arm_result(self, name: str, drawn_arm: DrawnArm | None, draws: int) -> ArmResult:
        measure, estimand = self.outcome.measure, self.outcome.estimand
        count = math.fsum(release.count for release in self.held[name].values())
        blank = ArmResult(arm=name, count=count, estimate=math.nan, interval=NO_INTERVAL, outside_bounds=math.nan)
        if drawn_arm is None:
            return blank
        arm = drawn_arm.noisy
        if cautions.fault_of(arm, name, estimand):  # each comparison gives the reason
            return blank if arm.fault("clamped").item() else replace(blank, outside_bounds=arm.outside.item())
        rank = tail_rank(self.study.alpha, draws)
        ends = span((tails(row[0], rank) for row in arm.draws.values()), rank)
        figures = [min(max(arm.estimates[targets(estimand)[0]].item(), ends.low), ends.high), *ends]
        estimate, low, high = (
            to_data_scale(figure, measure) if isinstance(measure, Mean) else min(max(figure, 0.0), 1.0)
            for figure in figures
        )
        notes = cautions.about_arm(arm, name, estimand)
        if (left_out := round(count - arm.summary.count.item())) > 0 and arm.summary.classic:
            notes += (f"Sites with a single patient send no figures, which leaves {left_out:,} out of {name}.",)
        return replace(
            blank, estimate=estimate, interval=Interval(low, high), outside_bounds=arm.outside.item(), warnings=notes
        )


def _absent(arm: str) -> str:
    return f"No verdict: no site holds {arm}."
