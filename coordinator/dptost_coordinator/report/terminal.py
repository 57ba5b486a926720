"""A report as text: for each outcome, a table and a small forest plot, laid out for the width at hand."""

import io
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.text import Text

from dptost.display import wording
from dptost.display.profiles import profile_of
from dptost.display.rows import Forest, Row, as_text, estimand_texts
from dptost.display.text_plot import text_plot
from dptost.results import OutcomeResult, Report
from dptost.system import terminal
from dptost.text import counted, listed, printable
from dptost_coordinator.report import prose
from dptost_coordinator.report.arms import NOT_TESTED, arm_table, scope
from dptost_coordinator.report.forests import forest_of, keys_for_pairs, title_of

_GAP = "  "
_NARROWEST_PLOT, _WIDEST_PLOT = 19, 33
_PLOT_ALONE = 49
_WIDEST_PROSE = 110
_STYLES = {"passed": "green", "not-shown": "", "outside": "red", "withheld": "yellow", "stratum": "dim"}
_PLAIN = str.maketrans({"“": '"', "”": '"', "ε": "epsilon", "α": "alpha", "−": "-"})

Column = list[Text]  # a heading, then a cell for each row


def print_report(report: Report) -> None:
    """Print to standard output. In a pipe nothing is folded, so each comparison and each warning is one line."""
    _print(_Screen(terminal.console(), fold=sys.stdout.isatty()), report)


def report_text(report: Report, width: int | None = None) -> str:
    """As it would be printed in a terminal of that width, or else in a pipe, with no colour."""
    text = io.StringIO()
    console = Console(file=text, width=width or 200, height=25, color_system=None, legacy_windows=False)
    _print(_Screen(console, fold=width is not None), report)
    return text.getvalue()


def _print(screen: "_Screen", report: Report) -> None:
    screen.say(f"Study {report.study.name}", "bold")
    if report.label:
        screen.say(report.label, "yellow")
    screen.say(prose.source(report))
    for label, text in prose.grounds(report.study):
        screen.say(f"{label}: {text}")
    screen.say(f"{counted(len(report.sites), 'site')} ({listed(report.sites, 6)}), {', '.join(prose.design(report))}")
    if report.absent:
        screen.say(prose.absence(report), "yellow")
    for departure in report.departures:
        screen.say(f"{prose.DEPARTS}: {departure}", "yellow")
    for warning in report.warnings:
        screen.say(f"Warning: {warning}", "yellow")
    if claim := prose.primary(report):
        screen.say("")
        screen.say(claim[0], "bold")
        screen.say(claim[1])
    keys = keys_for_pairs(report.study) if screen.width < math.inf else {}
    for arm, key in keys.items():
        screen.say(f"{key} {arm}")
    for found in report.outcomes:
        screen.say("")
        if found.comparisons:
            _print_outcome(screen, report, found, forest_of(report.study, found, keys))
        else:
            _print_arms(screen, report, found)
    screen.say("")
    screen.say(prose.spend(report), "bold")


class _Screen:
    def __init__(self, console: Console, *, fold: bool) -> None:
        self.console = console
        self.width = console.width if fold else math.inf
        self.ascii_only = console.options.ascii_only

    def say(self, words: str, style: str = "") -> None:
        for line in self.folded(words, style):
            self.line(line)

    def folded(self, words: str, style: str = "") -> Iterable[Text]:
        text = Text(printable(words.translate(_PLAIN) if self.ascii_only else words), style)
        return [text] if self.width == math.inf else text.wrap(self.console, int(min(self.width, _WIDEST_PROSE)))

    def line(self, text: Text) -> None:
        text.rstrip()
        self.console.print(text, soft_wrap=True)


def _print_outcome(screen: _Screen, report: Report, found: OutcomeResult, forest: Forest) -> None:
    study, sides = report.study, " (non-inferiority)" if forest.one_sided else ""
    screen.say(f"{forest.title}: {forest.contrast}, margin {forest.in_unit(forest.margin_text)}{sides}", "bold")
    rows = [row if row.verdict else replace(row, name=_GAP + row.name) for row in forest.with_strata.rows]
    for line in _table(screen, replace(forest, rows=rows)):
        screen.line(line)
    for remark in (prose.correction(study, found), prose.overall(study, found), scope(study, found)):
        if remark:
            screen.say(remark)
    _print_profile(screen, report, found)
    for warning in _warnings(forest, found):
        screen.say(warning, "yellow")


def _print_arms(screen: _Screen, report: Report, found: OutcomeResult) -> None:
    screen.say(f"{title_of(found)}: {NOT_TESTED}", "bold")
    table = arm_table(report.study, found)
    _print_by_arm(screen, "Arm", table.headings, [[arm.name, *arm.cells] for arm in table.lines])
    _print_profile(screen, report, found)
    if words := scope(report.study, found):
        screen.say(words)
    for warning in _warnings(None, found):
        screen.say(warning, "yellow")


def _print_profile(screen: _Screen, report: Report, found: OutcomeResult) -> None:
    if profile := profile_of(found, report.study.alpha):
        _print_by_arm(screen, *profile.table())


def _print_by_arm(screen: _Screen, corner: str, headings: list[str], rows: list[list[str]]) -> None:
    """Each row starts with its arm. Where no table fits, it is a sentence."""
    names, *cells = zip(*rows, strict=True)
    columns = [_column(corner, names), *(_column(*each, right=True) for each in zip(headings, cells, strict=True))]
    if _width(columns) <= screen.width:
        for line in _lines(columns):
            screen.line(line)
        return
    for name, *own in rows:
        what = "" if corner == "Arm" else f"{corner} "
        screen.say(f"{name}. {what}{'; '.join(map(': '.join, zip(headings, own, strict=True)))}")


def _table(screen: _Screen, forest: Forest) -> Iterator[Text]:
    """The fullest layout that fits. The margin is in the heading too, so its column is the first to go."""
    texts = as_text(forest)
    names = _column("Comparison", [text.name for text in texts])
    estimates = _column("Estimate", [text.estimate for text in texts], right=True)
    intervals = _column(forest.interval_heading, [text.interval for text in texts], right=True)
    margins = _column("Margin", [forest.margin_text if row.verdict else "" for row in forest.rows], right=True)
    pvalues = _column("p-value", [text.pvalue for text in texts], right=True)
    verdicts = _column("Verdict", [text.verdict for text in texts], rows=forest.rows)

    for figures in ([estimates, intervals, margins, pvalues], [estimates, intervals, pvalues]):
        room = screen.width - _width([names, *figures, verdicts]) - len(_GAP)
        if room >= _NARROWEST_PLOT:
            yield from _lines([names, *figures, _plot(screen, forest, int(min(room, _WIDEST_PLOT))), verdicts])
            return
    figures = [estimates, intervals, pvalues, verdicts]
    if _width([names, *figures]) <= screen.width:
        yield from _lines([names, *figures])
        yield Text()
        room = screen.width - _width([names]) - len(_GAP)
        plot = _plot(screen, forest, int(min(room, _PLOT_ALONE)))
        yield from _lines([[Text(" " * names[0].cell_len), *names[1:]], plot])
        return
    room = screen.width - _width(figures) - 2 * len(_GAP)
    if room < _NARROWEST_PLOT:
        yield from _stacked(screen, forest)
        return
    # Long names take lines of their own.
    figures.insert(3, _plot(screen, forest, int(min(room, _WIDEST_PLOT))))
    heading, *lines = _lines(figures)
    yield Text(_GAP) + heading
    for text, line in zip(texts, lines, strict=True):
        yield from screen.folded(text.name)
        yield Text(_GAP) + line


def _stacked(screen: _Screen, forest: Forest) -> Iterator[Text]:
    """A few lines for each comparison, where no table fits."""
    labels, *plots = _plot(screen, forest, int(min(screen.width, _PLOT_ALONE)))
    for row, text, plot in zip(forest.rows, as_text(forest), plots, strict=True):
        yield from screen.folded(text.name, "bold")
        figures = f"{text.estimate}, {forest.interval_heading} {text.interval}"
        yield from screen.folded(f"{figures}, p-value {text.pvalue}" if row.verdict else figures)
        if row.verdict:
            yield Text(text.verdict, _STYLES[row.mark])
        yield plot
    yield labels


def _column(heading: str, cells: Sequence[str], *, right: bool = False, rows: Sequence[Row] = ()) -> Column:
    plain = [printable(cell) for cell in (heading, *cells)]
    width = max(cell_len(cell) for cell in plain)
    styles = ["dim", *([_STYLES[row.mark] for row in rows] or [""] * len(cells))]
    padded = [cell.rjust(width) if right else set_cell_size(cell, width) for cell in plain]
    return [Text(cell, style) for cell, style in zip(padded, styles, strict=True)]


def _plot(screen: _Screen, forest: Forest, width: int) -> Column:
    lines, labels = text_plot(forest, width, ascii_only=screen.ascii_only)
    return _column(labels, lines, rows=forest.rows)


def _width(columns: Sequence[Column]) -> int:
    return sum(column[0].cell_len for column in columns) + len(_GAP) * (len(columns) - 1)


def _lines(columns: Sequence[Column]) -> list[Text]:
    return [Text(_GAP).join(cells) for cells in zip(*columns, strict=True)]


def _warnings(forest: Forest | None, found: OutcomeResult) -> Iterator[str]:
    yield from (f"Warning: {warning}" for warning in found.warnings)
    # One troubled arm gives the same warning to each of its comparisons.
    concerns: dict[str, list[str]] = defaultdict(list)
    for arm in found.arms:
        for warning in arm.warnings:
            concerns[warning].append(arm.arm)
    for row, each in zip(forest.rows if forest else (), found.comparisons, strict=True):
        for warning in each.result.warnings:
            concerns[warning].append(row.name)
    for warning, names in concerns.items():
        # The table already marks each withheld row, and the reason names the arm.
        brief = len(names) > 3 and any(each.result.withheld == warning for each in found.comparisons)
        yield f"Warning ({counted(len(names), 'comparison') if brief else '; '.join(names)}): {warning}"
    if forest is None:
        return
    for row, each in zip(forest.rows, found.comparisons, strict=True):
        if alone := estimand_texts(forest, each.result.disagreement):
            both = ", ".join(f"{one.name} {one.estimate} ({one.interval})" for one in alone)
            yield f"By estimand ({row.name}): {both}."
    if any(each.result.disagreement for each in found.comparisons):
        yield wording.ESTIMANDS
