"""Named credentials. The store holds only a salted hash of each password."""

import hashlib
import hmac
import secrets
import sqlite3
import threading
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime

from dptost.errors import DptostError, InputError
from dptost.system.database import Database
from dptost.text import check_name, suggest, tidy
from dptost_coordinator.federation import history
from dptost_coordinator.web.access.roles import Role

_ALPHABET = "abcdefghjkmnpqrstuvwxyz23456789"  # none that look alike; 24 of them hold 118 bits
_hashing = threading.Lock()  # each hash takes 16 MiB


@dataclass(frozen=True)
class User:
    name: str
    role: Role
    added: datetime
    salt: bytes = field(repr=False)  # new with each password, so a revoked session cannot return with the name


def add(store: Database, name: str, role: Role, by: str) -> str:
    """The new user's password. It is made here, so that none is weak or used elsewhere."""
    name = tidy(name)
    check_name("user", name)
    if name.casefold() == "coordinator":
        raise InputError("user", f'is "{name}", which the history keeps for the program itself.', "Use another name.")
    password = "-".join("".join(secrets.choice(_ALPHABET) for _ in range(6)) for _ in range(4))
    salt = secrets.token_bytes(16)
    hashed = _hashed(password, salt)
    with store.transaction():
        if known := named(store, name):
            advice = "For a new password or another role, revoke it with `dptost user revoke`, and add it again."
            raise DptostError(f'There is already a user "{known.name}".', advice)
        store.run(
            "INSERT INTO users VALUES (?, ?, ?, ?, ?, ?)", _key(name), name, role.value, salt, hashed, time.time()
        )
        history.record(store, by, "added user", f"{name} ({role})")
    return password


def revoke(store: Database, name: str, by: str) -> User:
    """Every request looks its user up, so open sessions end at once."""
    with store.transaction():
        user = named(store, name)
        if user is None:
            raise DptostError(f'There is no user "{name}".', suggest(name, (one.name for one in everyone(store))))
        store.run("DELETE FROM users WHERE folded = ?", _key(name))
        history.record(store, by, "revoked user", user.name)
    return user


def everyone(store: Database) -> list[User]:
    return [_user(row) for row in store.rows("SELECT * FROM users ORDER BY folded")]


def named(store: Database, name: str) -> User | None:
    row = _row(store, name)
    return _user(row) if row else None


def authenticate(store: Database, name: str, password: str) -> User | None:
    """An unknown name takes as long to refuse as a wrong password."""
    row = _row(store, name)
    hashed = _hashed(password.strip(), row["salt"] if row else bytes(16))
    return _user(row) if row and hmac.compare_digest(hashed, row["password_hash"]) else None


def _row(store: Database, name: str) -> sqlite3.Row | None:
    return store.row("SELECT * FROM users WHERE folded = ?", _key(name))


def _key(name: str) -> bytes:
    """Phones capitalise what is typed, and "Ann" and "ann" must not be two people in the history."""
    return tidy(name).casefold().encode(errors="replace")


def _hashed(password: str, salt: bytes) -> bytes:
    with _hashing:
        return hashlib.scrypt(password.encode(errors="replace"), salt=salt, n=2**14, r=8, p=1, dklen=32)


def _user(row: sqlite3.Row) -> User:
    return User(row["name"], Role(row["role"]), datetime.fromtimestamp(row["added"], UTC), row["salt"])
