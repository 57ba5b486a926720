"""From a finished study's signed releases to its report."""

import dataclasses
import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from cryptography import x509

from dptost.cells import Cell, as_release
from dptost.contrasts import Contrast
from dptost.errors import DptostError
from dptost.inference.analysis import analyse
from dptost.releases import SiteReleases
from dptost.request import Request
from dptost.results import Report
from dptost.study import Study
from dptost.system.database import Database
from dptost.text import listed
from dptost.wire.messages import read_cells
from dptost.wire.v1.release_pb2 import KeySet
from dptost_coordinator.federation import checks, latecomers, records, studies
from dptost_coordinator.federation.records import Submission


@dataclass(frozen=True)
class Evidence:
    """All that a report is computed from, and all that a bundle carries."""

    study: Study
    request: Request
    key_set: KeySet
    releases: Mapping[str, checks.Signed]
    absent: tuple[str, ...]
    departures: tuple[str, ...]
    warnings: tuple[str, ...]


def gather(store: Database, number: int, study: Study | None = None) -> Evidence:
    """The evidence of a finished study. `study` may change its margins and the rest of its post-processing."""
    submission = records.numbered(store, number)
    if submission.state != "done" or submission.key_set is None:
        message = f"{submission.study.name} has no result: it is {submission.state}. {submission.reason}".strip()
        raise DptostError(message, f"`dptost follow {number}` waits for it." if submission.open else "")
    study = dataclasses.replace(study or submission.study, sites=submission.study.sites)
    if not studies.same_question(study, submission.study):
        raise DptostError("A report can change the margins and the analysis, but not what the sites were asked.")
    rows = store.rows(
        "SELECT releases.* FROM releases JOIN participants USING (site) "
        "WHERE digest = ? AND study = ? AND state = 'released' ORDER BY site",
        *(submission.request.digest, number),
    )
    releases = {
        row["site"]: checks.Signed(row["payload"], row["signature"], x509.load_pem_x509_certificate(row["certificate"]))
        for row in rows
    }
    # Once any release was seen, later choices may have been made in its light.
    begun = [one for one in records.submissions(store, study.name) if one.key_set is not None and one.number <= number]
    first = next(one for one in begun if studies.same_question(one.study, study))
    others = [str(one.number) for one in begun if not studies.same_question(one.study, study)]
    warning = f"Earlier studies of this name asked for other releases (study {listed(others)}). Report those too."
    return Evidence(
        study=study,
        request=submission.request,
        key_set=submission.key_set,
        releases=releases,
        absent=tuple(one.site for one in records.participants(store, number) if one.state == "absent"),
        departures=(*_changed_settings(first.study, study), *_changed_sites(store, first, releases)),
        warnings=(*([warning] if others else []), *filter(None, [latecomers.advice(store, submission)])),
    )


def report_of(evidence: Evidence, label: str = "") -> Report:
    request = evidence.request
    payloads = {site: signed.payload for site, signed in sorted(evidence.releases.items())}
    if request.sharing:
        by_site = {"all sites": _releases(request, checks.unmasked_total(request, payloads.values()), len(payloads))}
    else:
        by_site = {site: _releases(request, read_cells(payload), 1) for site, payload in payloads.items()}
    # The releases fix the seed, so a report can be recomputed but not rolled again.
    seed = hashlib.sha256(b"".join(hashlib.sha256(payload).digest() for payload in payloads.values())).digest()
    return Report(
        study=evidence.study,
        sites=tuple(payloads),
        outcomes=analyse(evidence.study, by_site, int.from_bytes(seed)),
        digest=request.digest,
        absent=evidence.absent,
        departures=evidence.departures,
        warnings=evidence.warnings,
        label=label,
    )


def _releases(request: Request, cells: Iterable[Cell], sites: int) -> SiteReleases:
    queries, terms = {query.outcome: query for query in request.queries}, checks.noise_terms(request, sites)
    return {
        (cell.outcome, cell.arm): as_release(cell.numbers, queries[cell.outcome], request.mechanism, terms)
        for cell in cells
    }


def _changed_settings(submitted: Study, now: Study) -> Iterator[str]:
    before = {outcome.name: outcome for outcome in submitted.outcomes}
    places: list[tuple[str, object, object, tuple[str, ...]]] = [
        ("", submitted, now, ("alpha", "multiplicity", "control", "stratified", "primary")),
        *(
            (f" of {one.name}", before[one.name], one, ("contrast", "margin", "estimand", "reference"))
            for one in now.outcomes
        ),
    ]
    for place, old, new, keys in places:
        for key in keys:
            if (was := getattr(old, key)) != (value := getattr(new, key)):
                yield f"The {key}{place} is {_shown(value)}, but was submitted as {_shown(was)}."


def _changed_sites(store: Database, first: Submission, now: Iterable[str]) -> Iterator[str]:
    before = {one.site for one in records.participants(store, first.number) if one.state == "released"}
    if dropped := sorted(before - set(now)):
        yield f"It leaves out {listed(dropped)}, whose releases study {first.number} had already received."
    if first.state == "done" and (added := sorted(set(now) - before)):
        yield f"It adds {listed(added)}, after study {first.number} had given a result without them."


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, Contrast):
        return f"the {value.words}"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)
