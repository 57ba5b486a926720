from dptost.system import terminal
from dptost_coordinator.cli import hub, members, rehearsals, results, studies

app = terminal.program(
    "The coordinator's side of a private equivalence trial.",
    rehearsals.app,
    hub.app,
    members.app,
    studies.app,
    results.app,
)


def main() -> None:
    terminal.run(app)
