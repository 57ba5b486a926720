"""The dashboard's users, whose coming and going the history records."""

from dptost.errors import InputError
from dptost.system.database import Database
from dptost.text import tidy
from dptost.web import users
from dptost_coordinator.federation import history
from dptost_coordinator.web.access.roles import Role


def add(store: Database, name: str, role: Role, by: str) -> str:
    """The new user's password."""
    if tidy(name).casefold() == "coordinator":
        problem = f'is "{tidy(name)}", which the history keeps for the program itself.'
        raise InputError("user", problem, "Use another name.")
    with store.transaction():
        user, password = users.add(store, name, role, "dptost")
        history.record(store, by, "added user", f"{user.name} ({role})")
    return password


def revoke(store: Database, name: str, by: str) -> users.User:
    with store.transaction():
        user = users.revoke(store, name)
        history.record(store, by, "revoked user", user.name)
    return user
