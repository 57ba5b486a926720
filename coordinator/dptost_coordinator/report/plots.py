"""The forest plots of a report, for slides and manuscripts."""

from dptost.display.figures import figure_bytes
from dptost.display.forest import forest_figure
from dptost.errors import DptostError
from dptost.results import Report
from dptost.text import suggest
from dptost_coordinator.report.forests import forest_of
from dptost_coordinator.report.prose import figure_notes


def plot_bytes(report: Report, kind: str, outcome: str | None = None) -> bytes:
    """An `svg`, `png` or `pdf` file with the forest plot of one outcome, or of each."""
    chosen = [found for found in report.outcomes if outcome in (None, found.outcome.name)]
    if not chosen:
        names = [found.outcome.name for found in report.outcomes]
        raise DptostError(f'The study has no outcome "{outcome}".', suggest(outcome or "", names))
    forests = [forest_of(report.study, found) for found in chosen]
    return figure_bytes(forest_figure(forests, report.study.name, report.label, figure_notes(report, chosen)), kind)
