"""The report as HTML: a file that stands alone, or a fragment for the dashboard."""

import base64
import hashlib
from functools import cache
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from dptost import epsilon
from dptost.display import numbers, wording
from dptost.results import Report
from dptost.text import counted
from dptost.web.markup import shared_file, templates_of
from dptost_coordinator.report import prose
from dptost_coordinator.report.forests import keys_for_pairs
from dptost_coordinator.report.methods import methods, protection
from dptost_coordinator.report.sections import section


def report_html(report: Report) -> str:
    """One file, with no script, that fetches nothing and prints well."""
    style = stylesheet()
    style_hash = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    page = _templates().get_template("page.html")
    return page.render(**_context(report), style=Markup(style), style_hash=style_hash)


def report_fragment(report: Report) -> Markup:
    """All that stands under the page's `h1`, with headings from `h2` down.

    It has no script, style element or style attribute. Its page must link to `stylesheet()`.
    """
    return Markup(_templates().get_template("report.html").render(**_context(report)))


@cache
def stylesheet() -> str:
    """The CSS of the report: base styles that any page can share, then the report's own."""
    own = (resources.files(__package__) / "styles" / "report.css").read_text(encoding="utf-8")
    return f"{shared_file('base.css')}\n{own}"


def _context(report: Report) -> dict[str, Any]:
    return {
        "report": report,
        "study": report.study,
        "sections": [section(report, found) for found in report.outcomes],
        "primary": prose.primary(report),
        "verdict_notes": prose.verdict_notes(report),
        "subject": prose.subject(report),
        "keys": keys_for_pairs(report.study),
        "source": prose.source(report),
        "grounds": prose.grounds(report.study),
        "plan_signing": prose.plan_signing(report),
        "design": prose.design(report),
        "spend": prose.spend(report),
        "spent": epsilon.show(report.study.epsilon),
        "absence": prose.absence(report),
        "protection": protection(report),
        "methods": methods(report),
    }


@cache
def _templates() -> jinja2.Environment:
    templates = templates_of(__package__)
    templates.filters.update(
        counted=counted,
        level=numbers.level,
        percent=numbers.percent,
        place=lambda share: f"{100 * share:.2f}%",
        typeset=numbers.typeset,
    )
    templates.globals.update(ESTIMANDS=wording.ESTIMANDS, DEPARTS=prose.DEPARTS)
    return templates
