"""The JSON files that people pass between the two sides: invitations and rosters."""

import base64
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from cryptography import x509
from google.protobuf.message import DecodeError

from dptost.errors import DptostError
from dptost.request import Member, Roster
from dptost.text import check_name
from dptost.wire.protocol import Address, parse_address
from dptost.wire.signatures import certificate_pem

FORMAT = 1


@dataclass(frozen=True)
class Invitation:
    site: str
    addresses: tuple[Address, ...]
    enrolment: tuple[Address, ...]
    authority: x509.Certificate
    token: str = field(repr=False)
    expires: datetime


def invitation_text(invitation: Invitation) -> str:
    return document_text(
        "invitation",
        site=invitation.site,
        addresses=[str(address) for address in invitation.addresses],
        enrolment=[str(address) for address in invitation.enrolment],
        authority=certificate_pem(invitation.authority).decode(),
        token=invitation.token,
        expires=invitation.expires.isoformat(timespec="seconds"),
    )


def read_invitation(path: Path) -> Invitation:
    with reading(path, "invitation", "Ask the coordinator for a new one.") as keys:
        check_name("site", keys["site"])
        return Invitation(
            site=keys["site"],
            addresses=read_addresses(keys["addresses"]),
            enrolment=read_addresses(keys["enrolment"]),
            authority=x509.load_pem_x509_certificate(keys["authority"].encode()),
            token=str(keys["token"]),
            expires=datetime.fromisoformat(keys["expires"]),
        )


def roster_text(roster: Roster) -> str:
    return document_text("roster", sites=[[member.site, encode(member.public_key)] for member in roster.members])


def read_roster(path: Path) -> Roster:
    with reading(path, "roster", "Ask the coordinator for a new one.") as keys:
        return Roster(tuple(Member(site, decode(key)) for site, key in keys["sites"]))


def read_addresses(texts: list[str]) -> tuple[Address, ...]:
    if not texts:
        raise ValueError("no address")
    return tuple(parse_address(text) for text in texts)


def document_text(kind: str, **keys: object) -> str:
    return json.dumps({"dptost": kind, "format": FORMAT, **keys}, indent=1, allow_nan=False) + "\n"


@contextmanager
def reading(path: Path, kind: str, advice: str, most_bytes: int = 1 << 20) -> Iterator[dict[str, Any]]:
    """The keys of a document. Any fault that the block meets in them becomes one clear error."""
    with path.open("rb") as file:
        content = file.read(most_bytes + 1)
    if len(content) > most_bytes:
        raise DptostError(f"{path} is over {most_bytes >> 20} MiB, so it is not a dptost {kind}.", advice)
    try:
        keys = json.loads(content)  # from bytes, json reads UTF-8, 16 and 32, with or without a byte-order mark
        if keys["dptost"] != kind:
            raise ValueError("another kind of document")
        if keys["format"] > FORMAT:
            raise DptostError(f"{path} was written by a newer dptost.", "Upgrade dptost.")
        yield keys
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, DecodeError, x509.InvalidVersion):
        raise DptostError(f"{path} is not a dptost {kind}, or is damaged.", advice) from None


def encode(content: bytes) -> str:
    return base64.b64encode(content).decode()


def decode(text: str) -> bytes:
    return base64.b64decode(text, validate=True)
