"""Commands with which the steward decides what may leave."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from dptost import epsilon
from dptost.errors import DptostError
from dptost.system.terminal import account, console, say, table
from dptost.text import printable, tidy
from dptost_site.cli.options import DEFAULT_HOME, HomeOption

app = typer.Typer()

StudyName = Annotated[str, typer.Argument(help="The study, as `pending` names it.")]
DigestOption = Annotated[str | None, typer.Option(help="Only the request whose digest starts like this.")]


@app.command()
def pending(home: HomeOption = DEFAULT_HOME) -> None:
    """Explain each study that waits for your decision."""
    from dptost_site import steward
    from dptost_site.home import Home
    from dptost_site.ledger import requests
    from dptost_site.link.identity import load_identity

    with Home(home).open_ledger() as ledger:
        waiting = requests.in_state(ledger, "waiting")
        for entry in waiting:
            say("\n".join(steward.explain(Home(home), ledger, load_identity(Home(home)), entry)) + "\n")
        requests.mark_shown(ledger, [entry.request for entry in waiting])
    say("Decide with `dptost-site approve NAME` or `dptost-site decline NAME`." if waiting else "No study is waiting.")


@app.command()
def approve(study_name: StudyName, home: HomeOption = DEFAULT_HOME, digest: DigestOption = None) -> None:
    """Approve a waiting study, exactly as it was shown. Its ε is spent only once every site has accepted."""
    from dptost_site import steward
    from dptost_site.home import Home
    from dptost_site.link.identity import load_identity

    with Home(home).open_ledger() as ledger:
        entry = steward.choose(ledger, tidy(study_name), digest, "waiting")
        identity = load_identity(Home(home))
        steward.check_not_swapped(ledger, entry)
        if not entry.shown:
            say("\n".join(steward.explain(Home(home), ledger, identity, entry)))
            if sys.stdin and sys.stdin.isatty() and sys.stdout.isatty():
                typer.confirm("Approve it?", abort=True)
        steward.approve(ledger, identity, entry.request, account())
    say(f"Approved {entry.request.study}, and reserved ε = {epsilon.show(entry.request.epsilon)}.")


@app.command()
def decline(
    study_name: StudyName,
    home: HomeOption = DEFAULT_HOME,
    reason: Annotated[str, typer.Option(help="The coordinator reads this, so say nothing about your data.")] = "",
    digest: DigestOption = None,
) -> None:
    """Decline a study, or take back an approval before its release."""
    from dptost_site import steward
    from dptost_site.home import Home

    if len(reason) > 400:
        raise DptostError(f"The reason has {len(reason)} characters, and the limit is 400.")
    with Home(home).open_ledger() as ledger:
        entry = steward.choose(ledger, tidy(study_name), digest, "waiting", "reserved")
        steward.decline(ledger, entry.request, printable(reason.strip()), account())
    say(f"Declined {entry.request.study}. Nothing was spent.")


@app.command()
def roster(
    file: Annotated[Path, typer.Argument(help="The roster from the coordinator.")], home: HomeOption = DEFAULT_HOME
) -> None:
    """Show who would share noise, and the fingerprint to compare with the other stewards and pin."""
    from dptost.request import default_colluders
    from dptost.wire.documents import read_roster
    from dptost.wire.signatures import fingerprint
    from dptost_site.home import Home
    from dptost_site.link.identity import load_identity

    proposed, own = read_roster(file), load_identity(Home(home)).member
    if own not in proposed.members:
        raise DptostError(f"The roster lacks {own.site} with this site's key.", "Do not pin it.")
    rows = [(one.site, fingerprint(one.public_key)[:16], "this site" if one == own else "") for one in proposed.members]
    console().print(table(("Site", "Key", ""), rows))
    say(
        "\nThe coordinator could invent sites. By a channel outside its control, confirm that every site above\n"
        "is real and that its steward sees this same fingerprint. Then add this to the dataset file, and run `add`:\n"
        f'\n[shared_noise]\nroster = "{proposed.fingerprint}"\n'
        f"least_colluders = {default_colluders(len(proposed.members))}"
    )
