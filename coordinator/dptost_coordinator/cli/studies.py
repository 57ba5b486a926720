"""Commands that put a study to the sites and see it through."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dptost import epsilon
from dptost.errors import in_file
from dptost.system.terminal import JsonOption, account, console, note, say, say_json, table
from dptost_coordinator.cli.options import DEFAULT_HOME, HomeOption, ReportOption, StudyFile, StudyName, deliver

if TYPE_CHECKING:
    from dptost.study import Study
    from dptost.system.database import Database

app = typer.Typer()

TimeoutOption = Annotated[
    float | None, typer.Option(min=0, metavar="SECONDS", help="Stop waiting after this long. The study stays open.")
]
WithoutOption = Annotated[
    list[str] | None, typer.Option(metavar="SITE", help="Go on without this site, which the report names. Repeatable.")
]


@app.command()
def run(
    study: StudyFile,
    home: HomeOption = DEFAULT_HOME,
    timeout: TimeoutOption = None,
    without: WithoutOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Submit a study, wait for the sites, and print the result. Running it again spends nothing."""
    from dptost_coordinator.cli.following import wait_for
    from dptost_coordinator.hub.home import Home

    with Home(home).open_store() as store:
        number, described = _submit(store, study, without)
        wait_for(Home(home), store, number, timeout)
        _show(store, number, described, report, as_json)


@app.command()
def submit(
    study: StudyFile, home: HomeOption = DEFAULT_HOME, without: WithoutOption = None, as_json: JsonOption = False
) -> None:
    """Submit a study without waiting for it."""
    from dptost_coordinator.hub.home import Home

    with Home(home).open_store() as store:
        number, described = _submit(store, study, without)
    if as_json:
        say_json({"study": described.name, "number": number})
    else:
        say(f"{described.name} is study {number}. `dptost follow {number}` waits for its result.")


@app.command()
def follow(
    study: StudyName,
    home: HomeOption = DEFAULT_HOME,
    timeout: TimeoutOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show whom a study is waiting for, and then its result."""
    from dptost_coordinator.cli.following import wait_for
    from dptost_coordinator.federation import records
    from dptost_coordinator.hub.home import Home

    with Home(home).open_store() as store:
        number = records.find(store, study).number
        wait_for(Home(home), store, number, timeout)
        _show(store, number, None, report, as_json)


@app.command(name="studies")
def list_studies(home: HomeOption = DEFAULT_HOME, as_json: JsonOption = False) -> None:
    """List the studies, and whom each open one is waiting for."""
    from dptost_coordinator.federation import records
    from dptost_coordinator.federation.progress import progress
    from dptost_coordinator.hub.home import Home

    with Home(home).open_store() as store:
        serving = Home(home).serving()
        every = [progress(store, one.number, serving=serving) for one in records.submissions(store)]
    rows = [
        {
            "number": now.submission.number,
            "study": now.submission.study.name,
            "state": now.submission.state,
            "submitted": now.submission.submitted.isoformat(timespec="seconds"),
            "by": now.submission.submitter,
            "epsilon": epsilon.show(now.submission.request.epsilon),
            "note": now.waiting_for() if now.submission.open else now.submission.reason,
        }
        for now in every
    ]
    if as_json:
        states = [{"sites": {one.site: one.state for one in now.sites}} for now in every]
        say_json({"studies": [row | sites for row, sites in zip(rows, states, strict=True)]})
    else:
        headers = ("No.", "Study", "State", "Submitted", "By", "ε", "Note")
        console().print(table(headers, [list(row.values()) for row in rows]))


@app.command()
def proceed(
    study: StudyName,
    without: Annotated[list[str], typer.Option(metavar="SITE", help="The absent site. Repeatable.")],
    home: HomeOption = DEFAULT_HOME,
) -> None:
    """Go on without an absent site. The report names it."""
    from dptost_coordinator.federation import records, studies
    from dptost_coordinator.hub.home import Home

    with Home(home).open_store() as store:
        now = studies.proceed(store, records.find(store, study).number, without, account())
    say(f"{now.study.name} goes on without {', '.join(without)}. `dptost follow {now.number}` waits for its result.")
    if now.request.sharing:
        note("Its roster has changed, so each steward must pin the new one. `dptost roster --without` writes it.")


@app.command()
def cancel(study: StudyName, home: HomeOption = DEFAULT_HOME) -> None:
    """Withdraw an open study. Sites free what they had reserved."""
    from dptost_coordinator.federation import records, studies
    from dptost_coordinator.hub.home import Home

    with Home(home).open_store() as store:
        cancelled = studies.cancel(store, records.find(store, study).number, account())
    spent = "No site spent anything." if cancelled.key_set is None else "Sites that had released keep that spend."
    say(f"Cancelled {cancelled.study.name}. {spent}")


def _submit(store: "Database", path: Path, without: list[str] | None) -> tuple[int, "Study"]:
    from dptost.study_file import load_study
    from dptost_coordinator.federation import studies

    study = load_study(path)
    with in_file(path), store.transaction():
        repeated = studies.repeat_of(store, study, without or ())
        submission = studies.submit(store, study, account(), without or ())
    if repeated:
        note(f"This repeats study {repeated.number}, so it costs nothing more. To query newer data, use a new name.")
    return submission.number, study


def _show(store: "Database", number: int, study: "Study | None", files: list[Path] | None, as_json: bool) -> None:
    from dptost_coordinator.evidence import gather, report_of

    deliver(report_of(gather(store, number, study)), files, as_json)
