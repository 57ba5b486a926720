"""Watching a study from the terminal. Watching changes nothing, so stopping loses nothing."""

import time
from contextlib import ExitStack

import typer
from rich.live import Live
from rich.text import Text

from dptost.errors import DptostError
from dptost.system.database import Database
from dptost.system.terminal import console, note
from dptost.text import printable
from dptost_coordinator.federation.progress import Progress, progress
from dptost_coordinator.hub.home import Home


def wait_for(home: Home, store: Database, number: int, timeout: float | None) -> None:
    """Show whom the study waits for, on standard error, until it is done. Raises if it will not be."""
    goes_on = f"The study stays open. Use `dptost follow {number}` to wait for it, or `dptost cancel {number}`."
    try:
        now = _watch(home, store, number, timeout)
    except KeyboardInterrupt:
        note(goes_on)
        raise typer.Exit(130) from None
    now.check_can_finish()
    if now.submission.open:
        raise DptostError(f"No result after {timeout:g} s. {now.waiting_for()}", goes_on)


def _watch(home: Home, store: Database, number: int, timeout: float | None) -> Progress:
    began, shown, screen = time.monotonic(), "", console(stderr=True)
    with ExitStack() as stack:
        live = stack.enter_context(Live(console=screen, transient=True)) if screen.is_terminal else None
        while True:
            now = progress(store, number, serving=home.serving())
            if not now.submission.open or now.held_up:
                return now
            if (text := "\n".join(map(printable, now.lines()))) != shown:
                shown = text
                if live:
                    live.update(Text(text))
                else:
                    note(text)
            if timeout is not None and time.monotonic() - began >= timeout:
                return now
            time.sleep(0.1 + len(now.sites) / 1000)
