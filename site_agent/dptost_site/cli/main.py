from dptost.system import terminal
from dptost_site.cli import approvals, connection, console, datasets, dictionaries, files, results, status

app = terminal.program(
    "A hospital's side of a private equivalence trial.",
    console.app,
    status.app,
    dictionaries.app,
    files.app,
    datasets.app,
    approvals.app,
    results.app,
    connection.app,
)


def main() -> None:
    terminal.run(app)
