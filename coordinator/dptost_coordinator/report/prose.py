"""What a report says in words, whichever form it takes."""

from collections.abc import Sequence

from dptost import epsilon
from dptost.display import numbers
from dptost.results import OutcomeResult, Report
from dptost.study import Study
from dptost.text import counted, listed
from dptost_coordinator.report.forests import forest_of

DEPARTS = "This analysis departs from the study as submitted"


def spend(report: Report) -> str:
    """`ε spent: 1.5 at each of 4 sites (1 on cd4, 0.5 on off_treatment).`"""
    study, sites = report.study, len(report.sites)
    where = f"each of {counted(sites, 'site')}" if sites > 1 else "1 site"
    parts = listed(f"{epsilon.show(outcome.epsilon)} on {outcome.name}" for outcome in study.outcomes)
    return f"ε spent: {epsilon.show(study.epsilon)} at {where}{f' ({parts})' if len(study.outcomes) > 1 else ''}."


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
    if tests == 1 or study.multiplicity == "none":
        return ""
    if study.multiplicity == "bonferroni":
        return f"Intervals, p-values and verdicts are Bonferroni-corrected for {tests} comparisons."
    return (
        f"P-values and verdicts are Holm-corrected for {tests} comparisons. The intervals are unadjusted, "
        "so one can lie inside the margin without equivalence being shown."
    )


def overall(study: Study, found: OutcomeResult) -> str:
    """The claim about all of an outcome's comparisons at once. Empty if there is only one."""
    if len(found.comparisons) == 1:
        return ""
    outcome = found.outcome
    target = "to the reference" if outcome.reference is not None else f"to {study.control}" if study.control else ""
    claim = f"all arms are equivalent {target}".strip()
    if forest_of(study, found).one_sided:
        claim += " (one-sided)"
    if any(each.result.withheld for each in found.comparisons):
        return f"The overall claim, that {claim}, cannot be made while a verdict is withheld."
    shown = numbers.pvalue(found.overall_pvalue, study.alpha)
    p = f"p {shown[0]} {shown[1:]}" if shown[0] in "<>" else f"p = {shown}"
    if not found.all_equivalent:
        return f"The overall claim, that {claim}, is not shown ({p})."
    stands = "" if all(each.result.equivalent for each in found.comparisons) else ", unlike the single comparisons"
    return f"The overall claim, that {claim}, is shown ({p}). It needs no correction for multiplicity{stands}."


def figure_notes(report: Report, shown: Sequence[OutcomeResult]) -> list[str]:
    """What must travel with a plot that leaves the report."""
    notes = [f"{spend(report)} {', '.join(design(report))}."]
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
