"""Commands about who may sign in to the dashboard."""

from typing import Annotated

import typer

from dptost.system.terminal import JsonOption, account, console, note, say, say_json, table
from dptost_coordinator.cli.options import DEFAULT_HOME, HomeOption
from dptost_coordinator.web.access.roles import Role

app = typer.Typer()
_user = typer.Typer(help="Add, list and revoke the dashboard's users.", no_args_is_help=True)
app.add_typer(_user, name="user")

UserName = Annotated[str, typer.Argument(metavar="NAME", help="The name that the history will show.")]


@_user.command()
def add(
    name: UserName,
    role: Annotated[
        Role, typer.Option(help="An operator can also submit, cancel, invite and revoke.")
    ] = Role.READ_ONLY,
    home: HomeOption = DEFAULT_HOME,
) -> None:
    """Add a user, and print the password on standard output. It cannot be shown again."""
    from dptost_coordinator.hub.home import Home
    from dptost_coordinator.web.access import users

    with Home(home).open_store() as store:
        password = users.add(store, name, role, account())
    note(f"Added {name} ({role}). This is the password, which cannot be shown again:")
    say(password)


@_user.command(name="list")
def list_users(home: HomeOption = DEFAULT_HOME, as_json: JsonOption = False) -> None:
    """List who can sign in."""
    from dptost.web import users
    from dptost_coordinator.hub.home import Home

    with Home(home).open_store() as store:
        rows = [(one.name, one.role, one.added.isoformat(timespec="seconds")) for one in users.everyone(store)]
    keys = ("user", "role", "added")
    if as_json:
        say_json({"users": [dict(zip(keys, row, strict=True)) for row in rows]})
    elif rows:
        console().print(table([key.title() for key in keys], rows))
    else:
        say("Nobody can sign in yet. Add someone with `dptost user add NAME --role operator`.")


@_user.command()
def revoke(name: UserName, home: HomeOption = DEFAULT_HOME) -> None:
    """Shut a user out at once, even if signed in."""
    from dptost_coordinator.hub.home import Home
    from dptost_coordinator.web.access import users

    with Home(home).open_store() as store:
        say(f"Revoked {users.revoke(store, name, account()).name}.")
