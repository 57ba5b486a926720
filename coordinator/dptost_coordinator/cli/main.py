from dptost.system import terminal
from dptost_coordinator.cli import dictionaries, hub, members, rehearsals, results, statistics, studies, users

app = terminal.program(
    "The coordinator's side of a private equivalence trial.",
    rehearsals.app,
    hub.app,
    members.app,
    dictionaries.app,
    users.app,
    studies.app,
    results.app,
    statistics.app,
)


def main() -> None:
    terminal.run(app)
