"""Templates and static files. Every value is escaped, so other people's text stays text."""

import hashlib
from datetime import UTC, datetime
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import jinja2

from dptost import epsilon
from dptost.display import numbers
from dptost.study import Outcome
from dptost.text import counted, listed
from dptost_coordinator.report.page import stylesheet, templates_of
from dptost_coordinator.web.drafting.fields import slug
from dptost_coordinator.web.drafting.menu import KIND_WORDS

MEDIA_TYPES = {"dashboard.css": "text/css", "live.js": "text/javascript", "icon.svg": "image/svg+xml"}


class Paging(NamedTuple):
    number: int
    last: int
    rows: slice


def render(template: str, **context: Any) -> str:
    return _templates().get_template(f"{template}.html").render(**context)


@cache
def static_file(name: str) -> str:
    own = (resources.files(__package__) / "static" / name).read_text(encoding="utf-8")
    return f"{stylesheet()}\n{own}" if name.endswith(".css") else own


@cache
def _static_url(name: str) -> str:
    """It changes with the file, so a browser may keep the file for good."""
    return f"/static/{name}?v={hashlib.sha256(static_file(name).encode()).hexdigest()[:12]}"


@cache
def _templates() -> jinja2.Environment:
    templates = templates_of(__package__)
    templates.filters.update(
        amount=epsilon.show,
        counted=counted,
        listed=listed,
        slug=slug,
        given=lambda value: numbers.typeset(numbers.given(value)),
        typeset=numbers.typeset,
        chance=lambda share: ">99%" if share >= 0.995 else numbers.percent(share),  # a simulation cannot show 100%
        day=lambda time: f"{time.day} {time:%b %Y}",
        moment=lambda time: f"{time.day} {time:%b %Y, %H:%M}",
        days_away=lambda time: (time - datetime.now(UTC)).days,
        sentence=lambda words: f"{words[:1].upper()}{words[1:]}",
        margin=_margin,
    )
    templates.globals.update(static=_static_url, KIND_WORDS=KIND_WORDS)
    return templates


def _margin(outcome: Outcome) -> str:
    return " to ".join(numbers.typeset(numbers.short(end)) for end in outcome.margin)
