"""Watching a study from the terminal. Watching changes nothing, so stopping loses nothing."""

from contextlib import ExitStack

import typer
from rich.live import Live
from rich.text import Text

from dptost.remote.shapes import Progress
from dptost.remote.waiting import wait_until_done
from dptost.system.terminal import console, note
from dptost.text import printable
from dptost_coordinator.cli.reaching import Elsewhere, Here


def wait_for(hub: Here | Elsewhere, number: int, timeout: float | None) -> None:
    """Show whom the study waits for, on standard error, until it is done. Raises if it will not be."""
    follow, cancel = hub.command("follow", number), hub.command("cancel", number)
    goes_on = f"The study stays open. Use `{follow}` to wait for it, or `{cancel}`."
    shown, screen = "", console(stderr=True)

    def look() -> Progress:
        nonlocal shown
        now = hub.calls.progress(number)
        text = "\n".join(map(printable, now["lines"]))
        if text != shown and now["state"] != "done" and not now["problem"]:
            shown = text
            if live:
                live.update(Text(text))
            else:
                note(text)
        return now

    try:
        with ExitStack() as stack:
            live = stack.enter_context(Live(console=screen, transient=True)) if screen.is_terminal else None
            wait_until_done(look, timeout, goes_on)
    except KeyboardInterrupt:
        note(goes_on)
        raise typer.Exit(130) from None
