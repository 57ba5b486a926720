"""A result's JSON as a notebook shows it. Names come from other people, so all text is escaped."""

import base64
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

from dptost.display import numbers
from dptost.margins import Interval
from dptost.text import counted, listed, printable

_LEFT = (
    'style="text-align: left; padding: .3em .8em .3em 0"'  # notebooks align cells to the right unless told otherwise
)

Entry = Mapping[str, Any]


def result_html(result: Entry, plot: bytes | str) -> str:
    """`plot` is a PNG file, or the reason why there is none."""
    parts = [f"<h3>{_text(result['study'])}</h3>", *(f"<p>{_text(words)}</p>" for words in _preface(result))]
    for outcome in result["outcomes"]:
        name = outcome["outcome"]
        title = (outcome["label"] or name) + (f" ({outcome['unit']})" if outcome["unit"] else "")
        parts.append(f"<h4>{_text(title)}</h4>")
        comparisons, arms = ([one for one in result[key] if one["outcome"] == name] for key in ("comparisons", "arms"))
        if comparisons:
            parts.append(_comparisons(comparisons, result))
        parts.append(_arms(arms))
    if isinstance(plot, bytes):
        source = f"data:image/png;base64,{base64.b64encode(plot).decode()}"
        parts.append(f'<img alt="Each interval against its margin" width="900" src="{source}">')
    else:
        parts.append(f"<p>{_text(plot)}</p>")
    # The classes stop a notebook from reading a name with dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _preface(result: Entry) -> Iterator[str]:
    """Every caveat stands above the figures."""
    if result["label"]:
        yield result["label"]
    spent = listed(sorted(set(result["epsilon_spent"].values())))
    yield f"{counted(len(result['sites']), 'site')} took part, and each spent ε = {spent}."
    if result["absent"]:
        yield f"It went on without {listed(result['absent'])}."
    if claim := result["primary"]:
        yield f"The primary claim, on {listed(claim['outcomes'])}, is {'shown' if claim['shown'] else 'not shown'}."
    yield from (f"It departs from the study as submitted: {words}" for words in result["departures"])
    yield from (f"Warning: {words}" for words in result["warnings"])
    yield from dict.fromkeys(f"{one['outcome']}: {one['scope']}" for one in result["comparisons"] if one["scope"])


def _comparisons(comparisons: Sequence[Entry], result: Entry) -> str:
    first, alpha = comparisons[0], result["alpha"]
    margin = _interval(first["margin"], math.inf)
    decimals = numbers.decimals_for([margin, *(_interval(one["interval"]) for one in comparisons)])
    rows = [
        (
            f"{one['arm']} vs {one['versus'] or 'the reference'}",
            *_figures(one, decimals, margin),
            numbers.MISSING if one["p_value"] is None else numbers.pvalue(one["p_value"], alpha),
            one["verdict"] + " (borderline)" * one["borderline"],
        )
        for one in comparisons
    ]
    contrast, interval = first["contrast"].replace("_", " ").capitalize(), numbers.level(first["confidence"])
    caption = f"The margin is {' to '.join(map(numbers.short, margin))}."
    if result["multiplicity"] == "holm":
        caption += " The p-values and verdicts are corrected for multiplicity, and the intervals are not."
    return _table(caption, ("Comparison", contrast, f"{interval} interval", "p-value", "Verdict"), rows)


def _arms(arms: Sequence[Entry]) -> str:
    decimals = numbers.decimals_for(_interval(one["interval"]) for one in arms)
    rows = [(one["arm"], numbers.fixed(_number(one["count"]), 0), *_figures(one, decimals)) for one in arms]
    return _table("Each arm alone", ("Arm", "Patients (about)", "Estimate", "Interval"), rows)


def _figures(entry: Entry, decimals: int, margin: Interval | None = None) -> tuple[str, str]:
    ends = zip(_interval(entry["interval"]), margin or (math.nan, math.nan), strict=True)
    interval = " to ".join(numbers.beside(end, limit, decimals) for end, limit in ends)
    withheld = entry["estimate"] is None
    return numbers.fixed(_number(entry["estimate"]), decimals), numbers.MISSING if withheld else interval


def _interval(ends: Sequence[float | None], missing: float = math.nan) -> Interval:
    low, high = ends
    return Interval(-missing if low is None else low, missing if high is None else high)


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _table(caption: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th {_LEFT}>{_text(heading)}</th>" for heading in headings)
    body = "".join(f"<tr>{''.join(f'<td {_LEFT}>{_text(cell)}</td>' for cell in row)}</tr>" for row in rows)
    return f"<table><caption {_LEFT}>{_text(caption)}</caption><thead><tr>{head}</tr></thead>{body}</table>"


def _text(words: str) -> str:
    return escape(printable(words))
