"""Forest plots in Matplotlib. Places are in inches from the top left, so that rows keep their height."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from dptost.display import numbers
from dptost.display.axis import axis_for, ticks
from dptost.display.figures import figure_bytes, label
from dptost.display.rows import Forest, RowText, as_text
from dptost.text import printable

_INK, _MUTED, _BAND, _EDGE = "#1b2733", "#566573", "#e3f1ec", "#6aa996"
_COLOURS = {"equivalent": "#0b6b53", "not-shown": "#39485a", "withheld": "#8a4b00"}

_POINTS = 9
_LINE = 0.165  # a line of text
_DIGIT = 0.08  # the width of a digit
_LETTER = 0.074  # and of an average letter
_BORDER, _GUTTER, _PLOT = 0.3, 0.25, 3.4
_NAME_LETTERS = 44


class _Picture(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows an ordinary figure only once pyplot has been used."""
        return figure_bytes(self, "png")


def forest_figure(forests: Sequence[Forest], title: str = "", caution: str = "", notes: Sequence[str] = ()) -> Figure:
    """One panel for each forest, under `title` and `caution`, with `notes` at the foot."""
    sheet = _Sheet(forests)
    sheet.paragraph(title, size=13, weight="bold")
    sheet.paragraph(caution, color=_COLOURS["withheld"], weight="bold")
    for forest in forests:
        sheet.panel(forest)
    key = "Shaded band: the margin. Filled marker: equivalent. Open marker: equivalence not shown."
    for note in (key, *notes):
        sheet.paragraph(note, size=8, color=_MUTED)
    return sheet.finish()


class _Sheet:
    """A figure that is filled from the top, and learns its height last."""

    def __init__(self, forests: Sequence[Forest]) -> None:
        self.figure = _Picture(facecolor="white", layout="none")
        self.y = _BORDER
        self.texts: list[tuple[float, float, str, dict[str, Any]]] = []
        self.panels: list[tuple[Axes, float, float]] = []
        texts = [text for forest in forests for text in as_text(forest)]
        names = max(_breadth(line) for text in texts for line in _name_lines(text.name))
        figures = max(
            *(len(_figures(text)) * _DIGIT * 0.92 for text in texts),
            *(len(_figures_heading(forest)) * _LETTER * 0.85 for forest in forests),
        )
        self.plot_x = _BORDER + names + (_GUTTER if names else 0)
        self.figures_x = self.plot_x + _PLOT + _GUTTER + figures  # right edges
        self.pvalue_x = self.figures_x + _GUTTER + max(6, *(len(text.pvalue) for text in texts)) * _DIGIT
        self.verdict_x = self.pvalue_x + _GUTTER
        self.width = self.verdict_x + 21 * _LETTER + _BORDER

    def write(self, x: float, y: float, text: str, **style: Any) -> None:
        self.texts.append((x, y, text, {"size": _POINTS, "color": _INK, "va": "center_baseline", **style}))

    def paragraph(self, text: str, size: float = _POINTS, **style: Any) -> None:
        scale = size / _POINTS
        letter = _LETTER * scale * (1.15 if "weight" in style else 0.95)
        for line in textwrap.wrap(printable(text), int((self.width - 2 * _BORDER) / letter)):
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
            self.stack(_BORDER, y, lines)
            self.write(self.figures_x, y, _figures(text), ha="right")
            self.write(self.pvalue_x, y, text.pvalue, ha="right")
            self.stack(self.verdict_x, y, verdict, color=_COLOURS[row.verdict])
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
        for x, y, text, style in self.texts:
            self.figure.text(x / self.width, 1 - y / height, label(text), usetex=False, parse_math=True, **style)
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
        colour = _COLOURS[row.verdict]
        low, high = (within(end) for end in row.interval)
        axes.plot([low, high], [y, y], color=colour, linewidth=1.6, solid_capstyle="butt")
        for end, cut, arrow in ((low, whisker.cut_low, "<"), (high, whisker.cut_high, ">")):
            axes.plot(end, y, marker=arrow if cut else "|", color=colour, markersize=6, clip_on=False)
        face = colour if row.verdict == "equivalent" else "white"
        axes.plot(within(row.estimate), y, "o", color=colour, markerfacecolor=face, markeredgewidth=1.4, markersize=6.5)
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
    if len(name) <= _NAME_LETTERS:
        return [printable(name)]
    parts = printable(name).replace(" vs ", "\nvs ", 1).split("\n")
    return [line for part in parts for line in textwrap.wrap(part, _NAME_LETTERS)]


def _breadth(line: str) -> float:
    return sum(
        _LETTER * (1.7 if char in "MW@%mw" or ord(char) > 0x2E7F else 1.2 if char.isupper() else 0.92) for char in line
    )


def _figures(text: RowText) -> str:
    return text.estimate if text.estimate == numbers.MISSING else numbers.typeset(f"{text.estimate} ({text.interval})")


def _figures_heading(forest: Forest) -> str:
    return f"Estimate, {forest.interval_heading}"
