"""A finished study in one signed file, which anyone can check offline against the CA's fingerprint."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cryptography import x509

from dptost.errors import DptostError
from dptost.results import Report, TostResult
from dptost.study_file import parse_study, study_text
from dptost.wire import documents, signatures
from dptost.wire.documents import decode, encode
from dptost.wire.messages import read_cells, request_bytes, stored_request
from dptost.wire.v1.release_pb2 import KeySet
from dptost_coordinator.evidence import Evidence, report_of
from dptost_coordinator.federation import checks
from dptost_coordinator.hub.authority import Authority
from dptost_coordinator.report.data import report_json

MAX_BYTES = 512 << 20
_STANDARD_ERRORS = 6  # of the gap between two Monte Carlo runs: an honest figure fails about twice in a billion


def bundle_text(evidence: Evidence, authority: Authority) -> str:
    keys = {
        "study": study_text(evidence.study),
        "request": encode(request_bytes(evidence.request)),
        "key_set": encode(evidence.key_set.SerializeToString()),
        "authority": signatures.certificate_pem(authority.certificate).decode(),
        "releases": {
            site: {
                "certificate": signatures.certificate_pem(signed.certificate).decode(),
                "payload": encode(signed.payload),
                "signature": encode(signed.signature),
                "cells": _readable(signed.payload),
            }
            for site, signed in evidence.releases.items()
        },
        "absent": evidence.absent,
        "departures": evidence.departures,
        "warnings": evidence.warnings,
        "results": report_json(report_of(evidence)),
    }
    unsealed = documents.document_text("bundle", **keys)
    documents.check_values(unsealed.encode(), "The bundle", "Nobody could verify it, so it was not written.")
    seal = signatures.sign(authority.key, "bundle", _sealed(json.loads(unsealed)))
    return documents.document_text("bundle", **keys, seal=encode(seal))


def verify_bundle(path: Path, fingerprint: str) -> Report:
    """The recomputed report. The seal shows who made the bundle; the other checks do not take their word."""
    expected = re.sub(r"[:\s]", "", fingerprint).lower()
    if not re.fullmatch("[0-9a-f]{64}", expected):
        raise DptostError("The fingerprint must be 64 hexadecimal digits.", "`dptost fingerprint` prints it.")
    with documents.reading(path, "bundle", "It fails verification.", MAX_BYTES) as keys:
        authority = x509.load_pem_x509_certificate(keys["authority"].encode())
        _require(signatures.fingerprint(authority) == expected, "it comes from another certificate authority")
        sealer = signatures.public_bytes(authority.public_key())
        sealed = signatures.verify(sealer, "bundle", _sealed(keys), decode(keys["seal"]))
        _require(sealed and encode(decode(keys["seal"])) == keys["seal"], "it was altered after it was exported")
        evidence = _evidence(keys)
        _check_evidence(evidence, authority)
        for site, signed in evidence.releases.items():
            _require(keys["releases"][site]["cells"] == _readable(signed.payload), f"{site} signed other numbers")
        report = report_of(evidence)
        _check_results(keys["results"], report)
    return report


def _evidence(keys: Mapping[str, Any]) -> Evidence:
    releases = {
        site: checks.Signed(
            decode(one["payload"]),
            decode(one["signature"]),
            x509.load_pem_x509_certificate(one["certificate"].encode()),
        )
        for site, one in keys["releases"].items()
    }
    absent, departures, warnings = (tuple(map(str, keys[name])) for name in ("absent", "departures", "warnings"))
    request, key_set = stored_request(decode(keys["request"])), KeySet.FromString(decode(keys["key_set"]))
    return Evidence(parse_study(keys["study"]), request, key_set, releases, absent, departures, warnings)


def _check_evidence(evidence: Evidence, authority: x509.Certificate) -> None:
    request, study = evidence.request, evidence.study
    roster = request.sharing.roster if request.sharing else None
    same_noise = (study.noise == "shared") == bool(roster)
    _require(same_noise and study.request(roster) == request, "its study is not the one that the sites were asked")
    asked = {member.site for member in roster.members} if roster else set(study.sites or evidence.releases)
    _require(bool(asked) and asked - set(evidence.absent) == set(evidence.releases), "a site's release is missing")
    keyed = set(signatures.read_key_set(evidence.key_set, request))
    _require(not roster or keyed == set(evidence.releases), "its releases are not those of the sites that gave keys")
    _require(not study.quorum or set(evidence.absent) <= asked, "it calls a site absent that is not on the roster")
    for site, signed in evidence.releases.items():
        named = signatures.certificate_name(signed.certificate) == site
        _require(named and signatures.issued_by(signed.certificate, authority), f"the CA did not certify {site}")
        try:
            checks.check_release(request, signed, evidence.key_set, arms=None)
        except checks.BadRelease as fault:
            _require(False, f"the release of {site} {fault.message.rstrip('.')}")


def _check_results(stated: Mapping[str, Any], report: Report) -> None:
    """NumPy's streams may change between versions, so simulated figures need only agree within Monte Carlo error."""
    again = report_json(report)
    for key in ("study", "digest", "sites", "absent", "epsilon_spent", "alpha", "multiplicity", "departures"):
        _require(stated[key] == again[key], f"its results misstate `{key}`")
    for key in ("noise", "colluders", "quorum"):
        _require(stated.get(key) == again[key], f"its results misstate `{key}`")
    _require(len(stated["comparisons"]) == len(again["comparisons"]), "its results have other comparisons")
    results = [
        (each.result, report.study.family(found.outcome)) for found in report.outcomes for each in found.comparisons
    ]
    for old, new, (result, tests) in zip(stated["comparisons"], again["comparisons"], results, strict=True):
        where = f"{new['outcome']}, {new['arm']} against {new['versus'] or 'its reference'}"
        same = all(old[key] == new[key] for key in ("outcome", "arm", "versus")) and all(
            one == other or math.isclose(one, other) for one, other in zip(old["margin"], new["margin"], strict=True)
        )
        _require(same and _agrees(old, result, tests), f"its result for {where} does not follow from the releases")


def _agrees(stated: Mapping[str, Any], result: TostResult, tests: int) -> bool:
    if result.withheld or stated["estimate"] is None:
        return bool(result.withheld) and stated["estimate"] is None and not stated["equivalent"]
    scale = math.log if result.ratio else float
    figures = [(scale(old), scale(new)) for old, new in zip(stated["interval"], result.interval, strict=True)]
    width = figures[1][1] - figures[0][1]
    figures.append((scale(stated["estimate"]), scale(result.estimate)))
    allowance = _STANDARD_ERRORS * math.sqrt(2)
    p_error = math.sqrt(tests * max(result.pvalue, stated["p_value"]) / result.draws)
    return (
        all(abs(old - new) <= (allowance * result.monte_carlo_error + 1e-9) * width for old, new in figures)
        and abs(stated["p_value"] - result.pvalue) <= allowance * p_error
        and (stated["equivalent"] == result.equivalent or abs(result.pvalue - result.alpha) <= allowance * p_error)
        and (stated["p_value"] <= result.alpha or not stated["equivalent"])
    )


def _readable(payload: bytes) -> list[list[str]]:
    """The numbers are text, because many JSON readers would round a masked one."""
    return [[cell.outcome, cell.arm, " ".join(map(str, cell.numbers))] for cell in read_cells(payload)]


def _sealed(keys: Mapping[str, Any]) -> bytes:
    content = {key: value for key, value in keys.items() if key != "seal"}
    return json.dumps(content, sort_keys=True, separators=(",", ":")).encode()


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise DptostError(f"The bundle fails verification: {fault}.")
