"""A log entry in words, with a release's numbers in patients and the outcome's own units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dptost.cells import as_release
from dptost.measures import Mean
from dptost.releases import GRID, ClassicRelease, TableRelease
from dptost.request import Mechanism, Query
from dptost.system.database import Database
from dptost_site.ledger import requests
from dptost_site.ledger.log import LogEntry


@dataclass(frozen=True)
class Sent:
    outcome: str
    arm: str
    patients: str
    gives: str  # what else the coordinator can read from the numbers


@dataclass(frozen=True)
class Readable:
    subject: str
    by: str
    details: Mapping[str, str]
    sent: Sequence[Sent]


def readable(ledger: Database, entry: LogEntry) -> Readable:
    details = {key: value for key, value in entry.details.items() if value is not None}
    subject = details.pop("study", None) or details.pop("dataset", None) or details.pop("cohort", None)
    subject = subject or details.pop("user", None) or details.pop("site", "")
    by, cells = details.pop("by", ""), details.pop("cells", ())
    words = {key.replace("_", " "): _in_words(value) for key, value in details.items()}
    stored = requests.find(ledger, details["digest"]) if cells else None
    if stored is None:
        return Readable(subject, by, words, ())
    queries, sent = {query.outcome: query for query in stored.request.queries}, []
    for cell in cells:
        numbers, query = list(cell["numbers"].values()), queries[cell["outcome"]]
        figures = ("masked", "nothing by themselves") if details["masked"] else None
        sent.append(Sent(cell["outcome"], cell["arm"], *(figures or _read(numbers, query, stored.request.mechanism))))
    return Readable(subject, by, words, sent)


def _read(numbers: Sequence[int], query: Query, mechanism: Mechanism) -> tuple[str, str]:
    release, measure = as_release(numbers, query, mechanism), query.measure
    if isinstance(release, ClassicRelease):
        return f"exactly {release.n:,}", "" if release.mean is None else _mean(query, release.mean)
    if isinstance(release, TableRelease):
        gives = "; ".join(f"{name}: {count:,.1f}" for name, count in zip(measure.cells, release.cells, strict=True))
    elif not isinstance(measure, Mean):
        gives = f"yes: {(release.count + release.sum) / 2:,.1f}; no: {(release.count - release.sum) / 2:,.1f}"
    elif release.count >= 1:
        gives = f"{_mean(query, measure.centre + measure.half_width * release.sum / release.count)}, and a spread"
    else:
        gives = "too few for a mean"
    if query.outside_epsilon:
        gives += f"; outside the bounds: {numbers[-1] / GRID:,.1f}"
    return f"{release.count:,.1f}", gives


def _mean(query: Query, value: float) -> str:
    if not isinstance(query.measure, Mean):
        return f"share with yes: {value:.1%}"
    return f"mean{' of the logs' * (query.measure.scale == 'log')}: {value:,.5g}"


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(
            f"{key} ({_in_words(each)})" if isinstance(each, dict) else f"{key}: {_in_words(each)}"
            for key, each in value.items()
            if each is not None
        )
    if isinstance(value, list):
        return ", ".join(map(_in_words, value))
    return ("no", "yes")[value] if isinstance(value, bool) else str(value)
