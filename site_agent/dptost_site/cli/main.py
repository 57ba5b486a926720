from dptost.system import terminal
from dptost_site.cli import approvals, connection, datasets, files

app = terminal.program(
    "A hospital's side of a private equivalence trial.", files.app, datasets.app, approvals.app, connection.app
)


def main() -> None:
    terminal.run(app)
