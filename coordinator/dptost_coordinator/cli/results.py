"""Commands for a finished study. None of them costs any ε."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dptost.errors import DptostError, InputError, under_key
from dptost.margins import parse_margin
from dptost.study import Multiplicity
from dptost.system.terminal import JsonOption, note, say
from dptost.text import counted, suggest
from dptost_coordinator.cli.options import DEFAULT_HOME, HomeOption, ReportOption, StudyName, deliver, spare

if TYPE_CHECKING:
    from dptost.study import Study

app = typer.Typer()


@app.command(name="report")
def report_again(
    study: StudyName,
    home: HomeOption = DEFAULT_HOME,
    margin: Annotated[
        list[str] | None, typer.Option(metavar="OUTCOME=MARGIN", help="One number, or LOW:HIGH. Repeatable.")
    ] = None,
    alpha: Annotated[float | None, typer.Option(help="The level of each one-sided test.")] = None,
    multiplicity: Annotated[Multiplicity | None, typer.Option(help="The correction for many comparisons.")] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Report a finished study, as submitted or with another margin, α or multiplicity. A change is declared."""
    from dptost_coordinator.evidence import gather, report_of
    from dptost_coordinator.federation import records
    from dptost_coordinator.hub.home import Home

    with Home(home).open_store() as store:
        submission = records.find(store, study)
        changed = dataclasses.replace(
            _with_margins(submission.study, margin or []),
            alpha=submission.study.alpha if alpha is None else alpha,
            multiplicity=multiplicity or submission.study.multiplicity,
        )
        deliver(report_of(gather(store, submission.number, changed)), report, as_json)


@app.command()
def export(
    study: StudyName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the bundle.")],
    home: HomeOption = DEFAULT_HOME,
) -> None:
    """Write a study's request, certificates, signed releases and results as one bundle."""
    from dptost.wire.signatures import fingerprint
    from dptost_coordinator.bundle import bundle_text
    from dptost_coordinator.evidence import gather
    from dptost_coordinator.federation import records
    from dptost_coordinator.hub.home import Home

    authority = Home(home).authority()
    with Home(home).open_store() as store:
        out.write_text(bundle_text(gather(store, records.find(store, study).number), authority), encoding="utf-8")
    say(f"Wrote {out}. `dptost verify` checks it against the fingerprint {fingerprint(authority.certificate)}.")


@app.command()
def verify(
    bundle: Annotated[Path, typer.Argument(help="A file from `dptost export`.")],
    fingerprint: Annotated[str, typer.Option(help="The coordinator's fingerprint, from a source that you trust.")],
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check a bundle offline, and recompute its results."""
    from dptost_coordinator.bundle import verify_bundle

    spare([bundle], report)
    recomputed = verify_bundle(bundle, fingerprint)
    deliver(recomputed, report, as_json)
    note(
        f"Verified: the signatures of {counted(len(recomputed.sites), 'site')} hold, and the results follow from them."
    )


def _with_margins(study: "Study", settings: list[str]) -> "Study":
    outcomes = {outcome.name: outcome for outcome in study.outcomes}
    for setting in settings:
        name, _, text = setting.rpartition("=")
        if not name and len(outcomes) == 1:
            name = study.outcomes[0].name
        if name not in outcomes:
            raise DptostError(f"--margin {setting} must name an outcome, as OUTCOME=MARGIN.", suggest(name, outcomes))
        with under_key(f"outcomes.{name}"):
            try:
                ends = [float(end) for end in text.split(":")]
            except ValueError:
                raise InputError("margin", f'is "{text}".', "Write one number, or LOW:HIGH, with points.") from None
            margin = parse_margin(ends[0] if len(ends) == 1 else ends, outcomes[name].contrast)
        outcomes[name] = dataclasses.replace(outcomes[name], margin=margin)
    return dataclasses.replace(study, outcomes=tuple(outcomes.values()))
