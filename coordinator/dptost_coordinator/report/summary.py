"""An outcome's verdicts in plain words, for a reader who will go no further."""

from dataclasses import dataclass

from dptost.display import numbers
from dptost.display.rows import Forest, Verdict, verdict_text
from dptost.results import OutcomeResult
from dptost.study import Study
from dptost.text import counted
from dptost_coordinator.report import prose
from dptost_coordinator.report.forests import versus_name

_MOST_REASONS = 2
_MOST_LETTERS = 420  # a longer list of pairs is not read, and the matrix shows it better


@dataclass(frozen=True)
class Group:
    """The comparisons that share a verdict. `names` is empty where there are too many to list."""

    verdict: Verdict
    words: str
    size: str
    names: list[str]


@dataclass(frozen=True)
class Summary:
    headline: str
    meaning: str
    groups: list[Group]
    overall: str
    cautions: list[str]


def summarise(study: Study, found: OutcomeResult, forest: Forest) -> Summary:
    return Summary(
        _headline(found, forest),
        _meaning(found, forest),
        _groups(forest) if len(forest.rows) > 1 else [],
        prose.overall(study, found),
        _cautions(found),
    )


def _headline(found: OutcomeResult, forest: Forest) -> str:
    total = len(forest.rows)
    shown = sum(row.verdict == "equivalent" for row in forest.rows)
    sides = ", on one side only (non-inferiority)" if forest.one_sided else ""
    if all(row.verdict == "withheld" for row in forest.rows):
        return "No verdict can be given."
    if total == 1:
        only = found.comparisons[0]
        versus = ("" if only.versus else "the ") + versus_name(only, found.outcome)
        return f"{only.arm} is {'equivalent' if shown else 'not shown to be equivalent'} to {versus}{sides}."
    if not shown:
        which = "either comparison" if total == 2 else f"any of the {total} comparisons"
        return f"Equivalence is not shown in {which}."
    which = f"{shown} of {total}" if shown < total else "both" if total == 2 else f"all {total}"
    return f"Equivalence is shown in {which} comparisons{sides}."


def _meaning(found: OutcomeResult, forest: Forest) -> str:
    margin = numbers.typeset(forest.margin_text)
    if not forest.one_sided:
        margin = f"between {margin.replace(' to ', ' and ')}"
    points = ""
    if found.outcome.contrast.in_points:
        size = max(abs(end) for end in forest.limits)
        points = f" ({numbers.short(size)} is {numbers.short(100 * size)} percentage points)" if size else ""
    meaning = f"“Equivalent” here means that the {forest.contrast} is {margin}{points}."
    if forest.one_sided:
        meaning += f" It sets no limit on how much {'lower' if forest.open_ends[0] else 'higher'} an arm may be."
    return meaning


def _groups(forest: Forest) -> list[Group]:
    groups = []
    verdicts: tuple[Verdict, ...] = ("equivalent", "not-shown", "withheld")
    for verdict in verdicts:
        if names := [row.name for row in forest.rows if row.verdict == verdict]:
            words = verdict_text(verdict, one_sided=forest.one_sided)
            few = sum(len(name) for name in names) <= _MOST_LETTERS
            groups.append(Group(verdict, words, counted(len(names), "comparison"), names if few else []))
    return groups


def _cautions(found: OutcomeResult) -> list[str]:
    """Enough that nobody who reads only the summary misses a reason for doubt."""
    results = [each.result for each in found.comparisons]
    cautions = list(found.warnings)
    reasons = list(dict.fromkeys(result.withheld for result in results if result.withheld))
    cautions += reasons[:_MOST_REASONS]
    brief = []
    if more := len(reasons[_MOST_REASONS:]):
        brief.append(f"{counted(more, 'more reason')} for withholding a verdict {_is(more)} given below.")
    if close := sum(result.borderline for result in results):
        brief.append(f"{counted(close, 'verdict')} {_is(close)} borderline, within Monte Carlo error of changing.")
    if split := sum(bool(result.disagreement) for result in results):
        brief.append(f"The two estimands disagree in {counted(split, 'comparison')}.")
    if arms := sum(bool(arm.warnings) for arm in found.arms):
        brief.append(
            f"{counted(arms, 'arm')} {_is(arms)} flagged: read the warnings under “Arms” before relying on this."
        )
    return [*cautions, " ".join(brief)] if brief else cautions


def _is(number: int) -> str:
    return "is" if number == 1 else "are"
