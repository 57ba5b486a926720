"""Each outcome's part of the page, as values that the templates lay out without calculating."""

import math
from dataclasses import dataclass

from dptost import epsilon
from dptost.display import numbers
from dptost.display.axis import Whisker, axis_for, ticks
from dptost.display.rows import Forest, Row, RowText, as_text, estimand_texts, interval_text
from dptost.results import Comparison, OutcomeResult, Report
from dptost.study import Estimand
from dptost_coordinator.report import prose
from dptost_coordinator.report.advice import advice
from dptost_coordinator.report.forests import arm_keys, forest_of, keys_for_pairs
from dptost_coordinator.report.summary import Summary, summarise

_DIGIT = 0.022  # the width of a tick's digit, as a share of the plot on a phone
_ROOMY_COLUMNS, _ROOMY_LETTERS = 6, 16  # beyond these, the matrix names its columns by key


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
class ArmLine:
    name: str
    count: str
    estimate: str
    interval: str
    outside_bounds: str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Section:
    forest: Forest
    summary: Summary
    facts: list[str]
    warnings: tuple[str, ...]
    plot: Plot
    lines: list[Line]
    correction: str
    matrix: Matrix | None
    statistic: str
    bounded: bool
    paired: bool
    estimand: Estimand | None
    arms: list[ArmLine]
    advice: list[str]


def section(report: Report, found: OutcomeResult) -> Section:
    keys = keys_for_pairs(report.study)
    forest = forest_of(report.study, found, keys)
    axis = axis_for(forest)
    doubted = {arm.arm for arm in found.arms if arm.warnings}
    lines = [
        Line(
            row,
            text,
            axis.whisker(row),
            each.result.noise_share,
            each.result.warnings,
            estimand_texts(forest, each.result.disagreement),
            _flag(each, doubted),
        )
        for row, text, each in zip(forest.rows, as_text(forest), found.comparisons, strict=True)
    ]
    plot = Plot(
        band=(axis.place(forest.margin.low), axis.place(forest.margin.high)),
        edges=[axis.place(end) for end in forest.limits],
        no_difference=axis.place(axis.no_difference),
        ticks=[(axis.place(value), text) for value, text in ticks(axis, forest, _DIGIT)],
    )
    return Section(
        forest=forest,
        summary=summarise(report.study, found, forest),
        facts=_facts(found, forest),
        warnings=found.warnings,
        plot=plot,
        lines=lines,
        correction=prose.correction(report.study, found),
        matrix=_matrix(report, found, lines),
        statistic=found.outcome.contrast.statistic,
        bounded=found.outcome.measure.clamp is not None,
        paired=found.outcome.reference is None,
        estimand=found.outcome.estimand,
        arms=_arms(found),
        advice=advice(found),
    )


def _flag(comparison: Comparison, doubted_arms: set[str]) -> str:
    result = comparison.result
    if result.withheld:
        return ""
    flags = ["borderline"] if result.borderline else ["see warning"] if result.warnings else []
    if doubted_arms & {comparison.arm, comparison.versus}:
        flags.append("see warning under Arms")
    return "; ".join(flags)


def _facts(found: OutcomeResult, forest: Forest) -> list[str]:
    outcome = found.outcome
    facts = [forest.contrast.capitalize(), f"margin {numbers.typeset(forest.margin_text)}"]
    if forest.one_sided:
        facts.append("non-inferiority")
    if outcome.measure.brief:
        facts.append(outcome.measure.brief)
    return [*facts, f"ε = {epsilon.show(outcome.epsilon)}"]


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


def _arms(found: OutcomeResult) -> list[ArmLine]:
    decimals = numbers.decimals_for(arm.interval for arm in found.arms)
    return [
        ArmLine(
            arm.arm,
            f"{arm.count:z,.0f}" if math.isfinite(arm.count) else numbers.MISSING,
            numbers.fixed(arm.estimate, decimals),
            interval_text(arm.interval, decimals),
            numbers.percent(arm.outside_bounds),
            arm.warnings,
        )
        for arm in found.arms
    ]
