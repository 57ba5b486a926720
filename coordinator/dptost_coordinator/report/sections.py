"""Each outcome's part of the page, as values that the templates lay out without calculating."""

from dataclasses import dataclass

from dptost.display import numbers
from dptost.display.axis import Whisker, axis_for, ticks
from dptost.display.profiles import Profile, profile_of
from dptost.display.rows import Forest, Row, RowText, as_text, estimand_texts
from dptost.results import Comparison, OutcomeResult, Report
from dptost.study import Outcome
from dptost_coordinator.report import prose
from dptost_coordinator.report.advice import advice
from dptost_coordinator.report.arms import NOT_TESTED, ArmTable, arm_table, scope
from dptost_coordinator.report.forests import arm_keys, forest_of, heading_of, keys_for_pairs
from dptost_coordinator.report.summary import Summary, summarise

_DIGIT = 0.022  # the width of a tick's digit, as a share of the plot on a phone
_ROOMY_COLUMNS, _ROOMY_LETTERS = 6, 16  # beyond these, the matrix names its columns by key


@dataclass(frozen=True)
class StratumLine:
    text: RowText
    whisker: Whisker | None
    patients: str
    weight: float


@dataclass(frozen=True)
class Line:
    """One comparison."""

    row: Row
    text: RowText
    whisker: Whisker | None
    noise_share: float
    warnings: tuple[str, ...]
    estimands: list[RowText]
    flag: str  # points from the verdict to a reason for doubting it
    strata: list[StratumLine]


@dataclass(frozen=True)
class Plot:
    """Places along the axis, from 0 to 1."""

    band: tuple[float, float]
    edges: list[float]
    no_difference: float
    ticks: list[tuple[float, str]]


@dataclass(frozen=True)
class Matrix:
    columns: list[str]
    rows: list[tuple[str, list[Line | None]]]
    keys_by_arm: dict[str, str]  # empty while the names fit as headings


@dataclass(frozen=True)
class Section:
    """An outcome with no margin has only this much."""

    title: str
    primary: bool
    facts: list[str]
    warnings: tuple[str, ...]
    arms: ArmTable
    scope: str
    profile: Profile | None
    tests: "Tests | None"


@dataclass(frozen=True)
class Tests:
    forest: Forest
    summary: Summary
    plot: Plot
    lines: list[Line]
    correction: str
    matrix: Matrix | None
    relation: str  # of a pair's first arm to its second. Empty against a reference
    advice: list[str]


def section(report: Report, found: OutcomeResult) -> Section:
    study, outcome = report.study, found.outcome
    tests = _tests(report, found) if found.comparisons else None
    return Section(
        title=heading_of(outcome),
        primary=outcome.name in study.primary,
        facts=_facts(outcome, tests.forest if tests else None),
        warnings=found.warnings,
        arms=arm_table(study, found),
        scope=scope(study, found),
        profile=profile_of(found, study.alpha),
        tests=tests,
    )


def _tests(report: Report, found: OutcomeResult) -> Tests:
    forest = forest_of(report.study, found, keys_for_pairs(report.study))
    axis, texts = axis_for(forest.with_strata), iter(as_text(forest.with_strata))
    doubted = {arm.arm for arm in found.arms if arm.warnings}
    lines = [
        Line(
            row,
            next(texts),
            axis.whisker(row),
            each.result.noise_share,
            each.result.warnings,
            estimand_texts(forest, each.result.disagreement),
            _flag(each, doubted),
            [
                StratumLine(next(texts), axis.whisker(own), "{:,.0f} and {:,.0f}".format(*one.counts), one.weight)
                for own, one in zip(row.strata, each.result.strata, strict=True)
            ],
        )
        for row, each in zip(forest.rows, found.comparisons, strict=True)
    ]
    plot = Plot(
        band=(axis.place(forest.margin.low), axis.place(forest.margin.high)),
        edges=[axis.place(end) for end in forest.limits],
        no_difference=axis.place(axis.no_difference),
        ticks=[(axis.place(value), text) for value, text in ticks(axis, forest, _DIGIT)],
    )
    return Tests(
        forest=forest,
        summary=summarise(report.study, found, forest),
        plot=plot,
        lines=lines,
        correction=prose.correction(report.study, found),
        matrix=_matrix(report, found, lines),
        relation=_relation(found.outcome),
        advice=advice(found),
    )


def _relation(outcome: Outcome) -> str:
    if outcome.reference is not None:
        return ""
    return "against" if outcome.contrast.needs_two_arms else "divided by" if outcome.contrast.ratio else "minus"


def _flag(comparison: Comparison, doubted_arms: set[str]) -> str:
    result = comparison.result
    if result.withheld:
        return ""
    flags = ["borderline"] if result.borderline else ["see warning"] if result.warnings else []
    if doubted_arms & {comparison.arm, comparison.versus}:
        flags.append("see warning under Arms")
    return "; ".join(flags)


def _facts(outcome: Outcome, forest: Forest | None) -> list[str]:
    facts = [NOT_TESTED.capitalize()]
    if forest:
        facts = [
            forest.contrast.capitalize(),
            f"{forest.aim} margin {forest.in_unit(numbers.typeset(forest.margin_text))}",
        ]
    facts += [*outcome.recipe.brief, outcome.measure.brief, f"ε = {prose.cost(outcome)}"]
    return list(filter(None, facts))


def _matrix(report: Report, found: OutcomeResult, lines: list[Line]) -> Matrix | None:
    study = report.study
    if found.outcome.reference is not None or len(lines) == 1:
        return None
    pairs = {frozenset((each.arm, each.versus)): line for each, line in zip(found.comparisons, lines, strict=True)}
    columns = [study.control] if study.control else list(study.arms)
    rows = [
        (arm, [pairs.get(frozenset((arm, other))) for other in columns]) for arm in study.arms if arm != study.control
    ]
    crowded = len(columns) > _ROOMY_COLUMNS or max(map(len, columns)) > _ROOMY_LETTERS or keys_for_pairs(study)
    return Matrix(columns, rows, arm_keys(study) if crowded and not study.control else {})
