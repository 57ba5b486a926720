"""The commands that need no coordinator: `plan`, `simulate` and `compare`."""

import typer

from dptost_coordinator.cli.compare import compare
from dptost_coordinator.cli.plan import plan
from dptost_coordinator.cli.simulate import simulate

app = typer.Typer()
for command in (plan, simulate, compare):
    app.command()(command)
