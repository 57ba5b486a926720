"""Named credentials. A database's `users` table holds only a salted hash of each password."""

import hashlib
import hmac
import secrets
import sqlite3
import threading
from dataclasses import dataclass, field
from datetime import UTC, datetime

from dptost.errors import DptostError
from dptost.system.database import Database
from dptost.text import check_name, suggest, tidy

_ALPHABET = "abcdefghjkmnpqrstuvwxyz23456789"  # none that look alike; 24 of them hold 118 bits
_hashing = threading.Lock()  # each hash takes 16 MiB


@dataclass(frozen=True)
class User:
    name: str
    role: str
    added: datetime
    salt: bytes = field(repr=False)  # new with each password, so a revoked session cannot return with the name


def add(store: Database, name: str, role: str, program: str) -> tuple[User, str]:
    """The new user, and the password. It is made here, so that none is weak or used elsewhere."""
    name = tidy(name)
    check_name("user", name)
    password = "-".join("".join(secrets.choice(_ALPHABET) for _ in range(6)) for _ in range(4))
    user = User(name, role, datetime.now(UTC), secrets.token_bytes(16))
    with store.transaction():
        if known := named(store, name):
            advice = f"For a new password or another role, revoke it with `{program} user revoke`, and add it again."
            raise DptostError(f'There is already a user "{known.name}".', advice)
        store.run(
            "INSERT INTO users (folded, name, role, salt, password_hash, added) VALUES (?, ?, ?, ?, ?, ?)",
            *(_key(name), name, str(role), user.salt, _hashed(password, user.salt), user.added.timestamp()),
        )
    return user, password


def revoke(store: Database, name: str) -> User:
    """Every request looks its user up, so open sessions end at once."""
    with store.transaction():
        user = named(store, name)
        if user is None:
            raise DptostError(f'There is no user "{name}".', suggest(name, (one.name for one in everyone(store))))
        store.run("DELETE FROM users WHERE folded = ?", _key(name))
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
    return User(row["name"], row["role"], datetime.fromtimestamp(row["added"], UTC), row["salt"])
