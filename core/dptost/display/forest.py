"""Forest plots in Matplotlib. Places are in inches from the top left, so that rows keep their height."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from dptost.display import numbers
from dptost.display.axis import axis_for, ticks
from dptost.display.figures import figure_bytes, fonts_for, label
from dptost.display.rows import Forest, RowText, as_text
from dptost.text import printable

_INK, _MUTED, _BAND, _EDGE = "#1b2733", "#566573", "#e3f1ec", "#6aa996"
_COLOURS = {"passed": "#0b6b53", "not-shown": "#39485a", "outside": "#a3261c", "withheld": "#8a4b00", "stratum": _MUTED}
_POINT: dict[str, Any] = {"marker": "o", "markeredgewidth": 1.4, "markersize": 6.5}
_POINT_STYLES: dict[str, dict[str, Any]] = {
    "not-shown": {"markerfacecolor": "white"},
    "outside": {"marker": "X", "markeredgewidth": 0, "markersize": 8},
    "stratum": {"marker": "s", "markersize": 3.5},
}
_KEYS = {
    "passed": "Filled circle: the test passed.",
    "not-shown": "Open circle: not shown.",
    "outside": "Cross: outside the margin.",
    "stratum": "Square: one stratum, which is not tested.",
}

_POINTS = 9
_LINE = 0.165  # a line of text
_DIGIT = 0.08  # the width of a digit
_LETTER = 0.074  # and of an average letter
_BORDER, _GUTTER, _PLOT, _NAMES = 0.3, 0.25, 3.4, 3.4


class _Picture(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows an ordinary figure only once pyplot has been used."""
        return figure_bytes(self, "png")


def forest_figure(
    forests: Sequence[Forest], title: str = "", caution: str = "", legend: Sequence[str] = (), notes: Sequence[str] = ()
) -> Figure:
    """One panel for each forest, under `title`, `caution` and a `legend` of arms, with `notes` at the foot."""
    forests = [forest.with_strata for forest in forests]
    sheet = _Sheet(forests)
    sheet.paragraph(title, size=13, weight="bold")
    sheet.paragraph(caution, color=_COLOURS["withheld"], weight="bold")
    for line in legend:
        sheet.paragraph(line)
    for forest in forests:
        sheet.panel(forest)
    marks = {row.mark for forest in forests for row in forest.rows}
    key = " ".join(["Shaded band: the margin."] * bool(forests) + [_KEYS[mark] for mark in _KEYS if mark in marks])
    for note in (key, *notes):
        sheet.paragraph(note, size=8, color=_MUTED)
    return sheet.finish()


class _Sheet:
    """A figure that is filled from the top, and learns its height last."""

    def __init__(self, forests: Sequence[Forest]) -> None:
        self.figure = _Picture(facecolor="white")
        self.figure.set_layout_engine("none")
        self.y = _BORDER
        self.texts: list[tuple[float, float, str, dict[str, Any]]] = []
        self.panels: list[tuple[Axes, float, float]] = []
        texts = [text for forest in forests for text in as_text(forest)]
        names = max((_breadth(line) for text in texts for line in _name_lines(text.name)), default=0)
        headings = [len(_figures_heading(forest)) * _LETTER * 0.85 for forest in forests]
        figures = max([len(_figures(text)) * _DIGIT * 0.92 for text in texts] + headings, default=0)
        self.plot_x = _BORDER + names + (_GUTTER if names else 0)
        self.figures_x = self.plot_x + _PLOT + _GUTTER + figures  # right edges
        self.pvalue_x = self.figures_x + _GUTTER + max([6, *(len(text.pvalue) for text in texts)]) * _DIGIT
        self.verdict_x = self.pvalue_x + _GUTTER
        self.width = self.verdict_x + max([21, *(len(text.verdict) for text in texts)]) * _LETTER + _BORDER

    def write(self, x: float, y: float, text: str, **style: Any) -> None:
        self.texts.append((x, y, text, {"size": _POINTS, "color": _INK, "va": "center_baseline", **style}))

    def paragraph(self, text: str, size: float = _POINTS, **style: Any) -> None:
        scale = size / _POINTS
        for line in _wrapped(text, (self.width - 2 * _BORDER) / scale / (1.14 if "weight" in style else 1)):
            self.write(_BORDER, self.y + _LINE * scale / 2, line, size=size, **style)
            self.y += _LINE * scale * 1.1

    def panel(self, forest: Forest) -> None:
        self.y += 0.14 if self.y > _BORDER else 0
        self.paragraph(forest.title, size=10.5, weight="bold")
        heading: dict[str, Any] = {"size": 8, "color": _MUTED}
        y = self.y + _LINE / 2
        axis = axis_for(forest)
        band = min(max(sum(axis.place(end) for end in forest.margin) / 2, 0.2), 0.8)
        self.write(
            self.plot_x + _PLOT * band, y, f"Margin: {numbers.typeset(forest.margin_text)}", ha="center", **heading
        )
        self.write(self.figures_x, y, _figures_heading(forest), ha="right", **heading)
        self.write(self.pvalue_x, y, "p-value", ha="right", **heading)
        self.write(self.verdict_x, y, "Verdict", **heading)
        top = self.y = self.y + _LINE + 0.04
        middles = []
        for row, text in zip(forest.rows, as_text(forest), strict=True):
            lines = _name_lines(text.name)
            verdict = [text.verdict, "(borderline)"] if row.borderline else [text.verdict]
            height = max(len(lines), len(verdict)) * _LINE + 0.11
            middles.append(y := self.y + height / 2)
            ink = _INK if row.verdict else _MUTED
            self.stack(_BORDER + (0 if row.verdict else _GUTTER / 2), y, lines, color=ink)
            self.write(self.figures_x, y, _figures(text), ha="right", color=ink)
            self.write(self.pvalue_x, y, text.pvalue, ha="right")
            self.stack(self.verdict_x, y, verdict, color=_COLOURS[row.mark])
            self.y += height
        axes = self.figure.add_axes((0, 0, 1, 1))
        axes.set_ylim(self.y, top)
        _draw(axes, forest, middles)
        self.panels.append((axes, top, self.y))
        self.y += 0.56

    def stack(self, x: float, middle: float, lines: Sequence[str], **style: Any) -> None:
        for index, line in enumerate(lines):
            self.write(x, middle + (index - (len(lines) - 1) / 2) * _LINE, line, **style)

    def finish(self) -> Figure:
        height = self.y + _BORDER * 0.7
        self.figure.set_size_inches(self.width, height)
        family = fonts_for("".join(text for _, _, text, _ in self.texts))
        for x, y, text, style in self.texts:
            self.figure.text(x / self.width, 1 - y / height, label(text), family=family, usetex=False, **style)
        for axes, top, bottom in self.panels:
            box = (self.plot_x / self.width, 1 - bottom / height, _PLOT / self.width, (bottom - top) / height)
            axes.set_position(box)
        return self.figure


def _draw(axes: Axes, forest: Forest, middles: Sequence[float]) -> None:
    axis = axis_for(forest)
    left, right = axis.limits

    def within(value: float) -> float:
        return min(max(value, left), right)

    if forest.ratio:
        axes.set_xscale("log")
    axes.set_xlim(left, right)
    axes.axvspan(within(forest.margin.low), within(forest.margin.high), color=_BAND, linewidth=0)
    for end in forest.limits:
        axes.axvline(end, color=_EDGE, linewidth=1, linestyle=(0, (4, 2)))
    axes.axvline(axis.no_difference, color=_MUTED, linewidth=0.5)
    for row, y in zip(forest.rows, middles, strict=True):
        if not (whisker := axis.whisker(row)):
            continue
        colour = _COLOURS[row.mark]
        low, high = (within(end) for end in row.interval)
        axes.plot([low, high], [y, y], color=colour, linewidth=1.6 if row.verdict else 0.9, solid_capstyle="butt")
        for end, cut, arrow in ((low, whisker.cut_low, "<"), (high, whisker.cut_high, ">")):
            axes.plot(end, y, marker=arrow if cut else "|", color=colour, markersize=6, clip_on=False)
        if whisker.shows_estimate:
            axes.plot(within(row.estimate), y, color=colour, **_POINT | _POINT_STYLES.get(row.mark, {}))
    marks = ticks(axis, forest, _DIGIT / _PLOT)
    axes.set_xticks([value for value, _ in marks], [numbers.typeset(text) for _, text in marks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_yticks([])
    axes.grid(False)
    axes.set_facecolor("white")
    axes.tick_params(labelsize=8, colors=_MUTED, length=3)
    axes.set_xlabel(forest.axis_title, size=8, color=_MUTED)
    axes.spines[["left", "right", "top"]].set_visible(False)
    axes.spines["bottom"].set_color(_MUTED)


def _name_lines(name: str) -> list[str]:
    """A long pair breaks before "vs", so that each arm starts a line."""
    if _breadth(printable(name)) <= _NAMES:
        return [printable(name)]
    first, versus, second = name.partition(" vs ")
    return _wrapped(first, _NAMES) + _wrapped(versus.lstrip() + second, _NAMES)


def _wrapped(text: str, room: float) -> list[str]:
    text = printable(text)
    letters = len(text)
    while letters:
        lines = textwrap.wrap(text, letters)
        widest = max(map(_breadth, lines), default=0)
        if widest <= room or letters == 1:
            return lines
        letters = max(min(int(letters * room / widest), letters - 1), 1)
    return []


def _breadth(line: str) -> float:
    """Roughly, in inches. Matplotlib can measure text only while it draws."""
    wide = sum(char in "MW@%mw" or ord(char) > 0x2E7F for char in line)
    capitals = sum(char.isupper() or char.isdigit() or char in "+<=>#&" for char in line if char not in "MW")
    return _LETTER * (0.9 * len(line) + 0.8 * wide + 0.3 * capitals)


def _figures(text: RowText) -> str:
    return text.estimate if text.estimate == numbers.MISSING else numbers.typeset(f"{text.estimate} ({text.interval})")


def _figures_heading(forest: Forest) -> str:
    return f"Estimate, {forest.interval_heading}"
