"""Commands that put a study to the sites and see it through."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dptost import epsilon
from dptost.errors import in_file
from dptost.system.terminal import JsonOption, account, console, note, say, say_json, table
from dptost.text import listed
from dptost_coordinator.cli.options import DEFAULT_HOME, HomeOption, ReportOption, StudyFile, StudyName, deliver

if TYPE_CHECKING:
    from dptost.study import Study
    from dptost.system.database import Database
    from dptost_coordinator.hub.home import Home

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

    with _current_store(Home(home)) as store:
        number, described = _submit(store, study, without)
        wait_for(Home(home), store, number, timeout)
        _show(store, number, described, report, as_json)


@app.command()
def submit(
    study: StudyFile, home: HomeOption = DEFAULT_HOME, without: WithoutOption = None, as_json: JsonOption = False
) -> None:
    """Submit a study without waiting for it."""
    from dptost_coordinator.hub.home import Home

    with _current_store(Home(home)) as store:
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
            "note": f"{now.waiting_for() if now.submission.open else now.submission.reason} {now.latecomers}".strip(),
        }
        for now in every
    ]
    if as_json:
        states = [{"sites": {one.site: one.state for one in now.sites}, "not_asked": now.not_asked} for now in every]
        say_json({"studies": [row | sites for row, sites in zip(rows, states, strict=True)]})
    else:
        headers = ("No.", "Study", "State", "Submitted", "By", "ε", "Note")
        console().print(table(headers, [list(row.values()) for row in rows]))


@app.command()
def proceed(study: StudyName, without: WithoutOption = None, home: HomeOption = DEFAULT_HOME) -> None:
    """Go on without an absent site; or start now, among a quorum; or resume a study that a restore has held."""
    from dptost_coordinator.federation import records, studies
    from dptost_coordinator.hub.home import Home

    with _current_store(Home(home)) as store:
        before = records.find(store, study)
        now = studies.proceed(store, before.number, without or (), account())
        absent = [one.site for one in records.participants(store, now.number) if one.state == "absent"]
    lacking = f" without {listed(absent)}" if absent else ""
    say(f"{now.study.name} goes on{lacking}. `dptost follow {now.number}` waits for its result.")
    if now.request.digest != before.request.digest:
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


@contextmanager
def _current_store(home: "Home") -> Iterator["Database"]:
    """A server that was killed leaves its sites marked as connected, and no round may start on that."""
    from dptost_coordinator.federation import sites

    with home.open_store() as store:
        with store.transaction():
            if not home.serving():
                sites.record_all_offline(store)
        yield store


def _submit(store: "Database", path: Path, without: list[str] | None) -> tuple[int, "Study"]:
    from dptost.study_file import load_study
    from dptost_coordinator.federation import studies, upgrades

    study = load_study(path)
    with in_file(path), store.transaction():
        repeated = studies.repeat_of(store, study, without or ())
        submission = studies.submit(store, study, account(), without or ())
        asked = studies.taking_part(store, study) if submission.open and not repeated else []
    if warning := upgrades.warning((site for site in asked if site.name not in (without or ())), submission.request):
        note(f"Warning: {warning}")
    if repeated:
        note(f"This repeats study {repeated.number}, so it costs nothing more. To query newer data, use a new name.")
    return submission.number, study


def _show(store: "Database", number: int, study: "Study | None", files: list[Path] | None, as_json: bool) -> None:
    from dptost_coordinator.evidence import gather, report_of

    deliver(report_of(gather(store, number, study)), files, as_json)
