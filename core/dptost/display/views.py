"""One test at the Python prompt and in a notebook."""

from collections.abc import Sequence
from html import escape

from dptost.display import numbers, wording
from dptost.display.rows import EstimandFigures, Forest, as_text, estimand_texts


def facts(forest: Forest, noise_share: float, estimands: Sequence[EstimandFigures]) -> list[tuple[str, str]]:
    """The figures of the forest's only row, each with its name."""
    (text,) = as_text(forest)
    found = [
        ("Verdict", text.verdict + " (borderline)" * forest.rows[0].borderline),
        (forest.contrast.capitalize(), text.estimate),
        (forest.interval_heading, text.interval),
        ("Margin", forest.margin_text),
        ("p-value", f"{text.pvalue} (α = {numbers.given(forest.alpha)})"),
    ]
    for one in as_text(forest.with_strata)[1:]:
        found.append(("Stratum", f"{one.name}: {one.estimate} ({one.interval})"))
    if forest.rows[0].drawable:
        found.append(("Privacy noise", f"{numbers.percent(noise_share)} of the interval's width"))
    alone = estimand_texts(forest, estimands)
    found += [(f"{one.name.capitalize()} estimand", f"{one.estimate} ({one.interval})") for one in alone]
    return found + [("Note", wording.ESTIMANDS)] * bool(alone)


def as_lines(title: str, named: Sequence[tuple[str, str]]) -> str:
    width = max(len(name) for name, _ in named)
    return "\n".join([title, *(f"  {name:<{width}}  {value}" for name, value in named)])


def as_table(title: str, named: Sequence[tuple[str, str]]) -> str:
    # Notebooks align cells to the right unless told otherwise.
    left = 'style="text-align: left"'
    rows = "".join(f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(value)}</td></tr>" for name, value in named)
    return f"<table><caption {left}>{escape(title)}</caption>{rows}</table>"
