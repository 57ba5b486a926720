"""The coordinator that a command speaks to: this machine's, through its store, or another, through its API."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from dptost.display.figures import write_file
from dptost.errors import in_file
from dptost.remote import shapes
from dptost.study import Study
from dptost.study_file import parse_study, study_text
from dptost.system.shell import command
from dptost.system.terminal import account, console, note, say, say_next
from dptost_coordinator.cli.options import deliver, hub_command

if TYPE_CHECKING:
    from dptost.remote.calls import Calls
    from dptost_coordinator.operations import Operations


class Here:
    def __init__(self, calls: "Operations") -> None:
        self.calls = calls

    def command(self, *words: object) -> str:
        """A command for the same coordinator, to paste."""
        return hub_command(self.calls.home.path, *words)

    def submit(self, study: Study, without: Sequence[str], path: Path) -> shapes.Receipt:
        with in_file(path):
            return self.calls.submit(study, without)

    def study(self, number: int) -> Study:
        return self.calls.submission(number).study

    def deliver(self, number: int, study: Study | None, files: Sequence[Path] | None, as_json: bool) -> None:
        from dptost_coordinator.evidence import gather, report_of

        deliver(report_of(gather(self.calls.store, number, study)), files, as_json)


class Elsewhere:
    def __init__(self, calls: "Calls") -> None:
        self.calls = calls

    def command(self, *words: object) -> str:
        return command("dptost", *words, "--url", self.calls.url)

    def submit(self, study: Study, without: Sequence[str], path: Path) -> shapes.Receipt:
        return self.calls.submit(study_text(study), without, path)

    def study(self, number: int) -> Study:
        return parse_study(self.calls.study_text(number))

    def deliver(self, number: int, study: Study | None, files: Sequence[Path] | None, as_json: bool) -> None:
        """The coordinator makes each form, so the figures are those that its dashboard shows."""
        text = study_text(study) if study else None
        query = {"width": min(max(console().width, 20), 1000)} if sys.stdout.isatty() and not as_json else {}
        printed = self.calls.report(number, "json" if as_json else "txt", text, **query)
        try:  # files first, since a reader such as `head` ends the command by closing the pipe
            for path in files or ():
                write_file(path, self.calls.report(number, path.suffix.lower().removeprefix("."), text))
        finally:
            say(printed.decode(errors="replace").rstrip())
        for path in files or ():
            note(f"Wrote {path}.")


def after_a_result(hub: Here | Elsewhere, number: int, as_json: bool) -> None:
    if not as_json:
        export = hub.command("export", number, "--out", f"study-{number}.bundle.json")
        say_next("keep the evidence, which anyone can verify", export, aside=True)


@contextmanager
def coordinator(home: Path, url: str | None) -> Iterator[Here | Elsewhere]:
    if url is not None:
        from dptost.remote.calls import Calls

        yield Elsewhere(Calls(url))
        return
    from dptost_coordinator.hub.home import Home
    from dptost_coordinator.operations import Operations

    with Home(home).open_store() as store:
        yield Here(Operations(Home(home), store, account()))
