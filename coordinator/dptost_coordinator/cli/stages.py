"""The progress of a rehearsal, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID

from dptost.system.terminal import console, note

_QUICK = 50  # so few sites take a few seconds, which need no word


@contextmanager
def shown_stages(sites: int) -> Iterator[Callable[[str, int], None]]:
    """A bar for each stage on a terminal, and elsewhere a line as each quarter of the sites passes it."""
    screen, tasks, quarters = console(stderr=True), dict[str, TaskID](), dict[str, int]()
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), "sites")
    is_live = screen.is_terminal and sites >= _QUICK

    def tell(stage: str, done: int) -> None:
        if is_live:
            if stage not in tasks:
                for earlier in tasks.values():
                    bars.update(earlier, completed=sites)
                tasks[stage] = bars.add_task(stage, total=sites)
            bars.update(tasks[stage], completed=done)
        elif sites >= _QUICK and quarters.get(stage) != 4 * done // sites:
            quarters[stage] = 4 * done // sites
            note(f"{stage}: {done:,} of {sites:,} sites")

    bars = Progress(*columns, console=screen, transient=True, redirect_stdout=False, redirect_stderr=False)
    if not is_live:
        yield tell
        return
    with bars:
        yield tell
