"""What a report says in words, whichever form it takes."""

from collections import defaultdict
from collections.abc import Sequence

from dptost import epsilon
from dptost.display import numbers, wording
from dptost.results import OutcomeResult, Report
from dptost.study import Outcome, Study
from dptost.text import counted, joined, listed
from dptost_coordinator.report.arms import in_one_line, scope
from dptost_coordinator.report.forests import forest_of

DEPARTS = "This analysis departs from the study as submitted"


def subject(report: Report) -> str:
    """What kind of report this is."""
    aims = sorted({forest_of(report.study, found).aim for found in report.outcomes if found.comparisons})
    return f"{joined(aims) if aims else 'descriptive'} report"


def source(report: Report) -> str:
    """`Dataset opt, released on 2026-03-01`."""
    return f"Dataset {report.study.dataset}" + (f", released on {report.released}" if report.released else "")


def grounds(study: Study) -> list[tuple[str, str]]:
    return [(label, text) for label, text in (("Purpose", study.purpose), ("Protocol", study.protocol)) if text]


def plan_signing(report: Report) -> str:
    """What the sites' signatures show of when the margins were fixed."""
    signed, unsigned = report.plan_signed_by, report.plan_unsigned_by
    if not (signed or unsigned or report.departures):
        return ""
    if len(signed) == len(report.sites):
        return (
            "Every site signed this plan with its release, so the margins were fixed before these data left the sites."
        )
    sentences = []
    if len(signed) + len(unsigned) < len(report.sites):
        sentences.append("This is NOT the plan that every site signed with its release: see the departures.")
    if signed:
        sentences.append(f"{listed(signed)} signed this plan with {'its' if len(signed) == 1 else 'their'} release.")
    if unsigned:
        who = "No site signed a plan" if len(unsigned) == len(report.sites) else f"{listed(unsigned)} signed no plan"
        sentences.append(
            f"{who}, as with an older agent or coordinator. So nothing shows that the margins were fixed before "
            "those data left: that is the coordinator's word."
        )
    return " ".join(sentences)


def spend(report: Report) -> str:
    """`ε spent: 1.5 at each of 4 sites (1 on cd4, 0.5 on off_treatment).`"""
    study, sites = report.study, len(report.sites)
    where = f"each of {counted(sites, 'site')}" if sites > 1 else "1 site"
    parts = listed(f"{epsilon.show(outcome.query.cost)} on {outcome.name}" for outcome in study.outcomes)
    return f"ε spent: {epsilon.show(study.epsilon)} at {where}{f' ({parts})' if len(study.outcomes) > 1 else ''}."


def cost(outcome: Outcome) -> str:
    """`1`, or `1 + 0.25 to count those outside the bounds`."""
    more = f" + {epsilon.show(outcome.outside_epsilon)} to count those outside" if outcome.outside_epsilon else ""
    return epsilon.show(outcome.epsilon) + more


def design(report: Report) -> list[str]:
    """The few words that set this analysis apart from the default."""
    study = report.study
    words = [f"α = {numbers.given(study.alpha)}"]
    if study.multiplicity != "none":
        words.append(f"{study.multiplicity.title()} correction")
    if study.stratified:
        words.append("stratified by site")
    if study.mechanism == "classic":
        words.append("classic mechanism")
    if study.noise == "shared":
        words.append(f"shared noise that withstands {counted(report.colluders, 'colluder')}")
    if study.quorum:
        words.append(f"a quorum of {study.quorum:,} of {report.roster_size:,} sites")
    return words


def departures(report: Report) -> str:
    return f"{DEPARTS}: {' '.join(sentence(each) for each in report.departures)}"


def absence(report: Report, most: int = 12) -> str:
    return f"The study went on without {counted(len(report.absent), 'site')}: {listed(report.absent, most)}."


def correction(study: Study, found: OutcomeResult) -> str:
    """How multiplicity shows in the figures. Empty if there is nothing to say."""
    tests = len(found.comparisons)
    if tests < 2 or study.multiplicity == "none":
        return ""
    if study.multiplicity == "bonferroni":
        return f"Intervals, p-values and verdicts are Bonferroni-corrected for {tests} comparisons."
    forest = forest_of(study, found)
    return (
        f"P-values and verdicts are Holm-corrected for {tests} comparisons. The intervals are unadjusted, "
        f"so one can lie inside the margin without {forest.aim} being shown."
    ) + " Superiority is tested only once every comparison is non-inferior." * forest.one_sided


def overall(study: Study, found: OutcomeResult) -> str:
    """The claim about all of an outcome's comparisons at once. Empty unless there are several."""
    if len(found.comparisons) < 2:
        return ""
    claim = _claim(study, found)
    if found.is_withheld:
        return f"The overall claim, that {claim}, cannot be made while a verdict is withheld."
    p = _pvalue(found.overall_pvalue, study.alpha)
    if not found.all_equivalent:
        return f"The overall claim, that {claim}, is not shown ({p})."
    stands = "" if all(each.result.equivalent for each in found.comparisons) else ", unlike the single comparisons"
    return f"The overall claim, that {claim}, is shown ({p}). It needs no correction for multiplicity{stands}."


def primary(report: Report) -> tuple[str, str] | None:
    """The study's claim: a headline, and what it rests on."""
    if not (claim := report.primary):
        return None
    study, outcomes = report.study, [found for found in report.outcomes if found.outcome.name in claim.outcomes]
    by_claim: dict[str, list[str]] = defaultdict(list)
    for found in outcomes:
        by_claim[_claim(study, found)].append(found.outcome.name)
    needs = (
        "The claim is that "
        + ", and that ".join(f"{words} on {joined(names)}" for words, names in by_claim.items())
        + "."
    )
    if withheld := [found.outcome.name for found in outcomes if found.is_withheld]:
        return "The primary claim cannot be made.", f"{needs} A verdict on {joined(withheld)} is withheld."
    p = _pvalue(claim.pvalue, study.alpha)
    if not claim.shown:
        failed = joined(found.outcome.name for found in outcomes if not found.all_equivalent)
        return f"The primary claim is not shown ({p}).", f"{needs} The evidence falls short on {failed}."
    several = sum(len(found.comparisons) for found in outcomes) > 1
    why = " Every test had to pass, so it needs no correction for multiplicity." * several
    return f"The primary claim is shown ({p}).", needs + why


def verdict_notes(report: Report) -> list[str]:
    """What the two ways of failing mean, if the report has them."""
    verdicts = {each.result.verdict for found in report.outcomes for each in found.comparisons}
    return [wording.NOT_SHOWN] * ("not shown" in verdicts) + [wording.OUTSIDE] * ("outside the margin" in verdicts)


def _claim(study: Study, found: OutcomeResult) -> str:
    """`all arms are non-inferior to placebo`."""
    passing, first = forest_of(study, found).passing, found.comparisons[0]
    target = f" to {first.versus or 'the reference'}"
    if len(found.comparisons) == 1:
        return f"{first.arm} is {passing}{target}"
    return f"all arms are {passing}{target if study.control or not first.versus else ''}"


def _pvalue(pvalue: float, alpha: float) -> str:
    shown = numbers.pvalue(pvalue, alpha)
    return f"p {shown[0]} {shown[1:]}" if shown[0] in "<>" else f"p = {shown}"


def figure_notes(report: Report, shown: Sequence[OutcomeResult]) -> list[str]:
    """What must travel with a plot that leaves the report."""
    notes = [in_one_line(report.study, found) for found in shown if not found.comparisons]
    notes += [f"{found.outcome.name}: {words}" for found in shown if (words := scope(report.study, found))]
    if len(shown) == len(report.outcomes) and (claim := primary(report)):
        notes.append(" ".join(claim))
    notes.append(f"{source(report)}. {spend(report)} {', '.join(design(report))}.")
    if report.departures:
        notes.append(departures(report))
    if report.absent:
        notes.append(absence(report, 4))
    if report.warnings or any(has_warnings(found) for found in shown):
        notes.append("These results carry warnings: see the full report.")
    return notes


def has_warnings(found: OutcomeResult) -> bool:
    of_comparisons = any(each.result.warnings for each in found.comparisons)
    return bool(found.warnings) or of_comparisons or any(arm.warnings for arm in found.arms)


def sentence(text: str) -> str:
    return text if text.endswith((".", "!", "?")) else f"{text}."
