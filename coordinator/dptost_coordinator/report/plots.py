"""The plots of a report, for slides and manuscripts."""

from collections.abc import Callable, Sequence
from functools import partial

from dptost.display.figures import figure_bytes
from dptost.display.forest import forest_figure
from dptost.display.profile_plots import draw_profile
from dptost.display.profiles import profile_of
from dptost.display.rows import Forest
from dptost.display.sheet import Sheet
from dptost.errors import DptostError
from dptost.results import OutcomeResult, Report
from dptost.text import suggest
from dptost_coordinator.report.forests import forest_of, heading_of, keys_for_pairs
from dptost_coordinator.report.prose import figure_notes

MOST_ROWS = 600  # a taller page is beyond what PDF viewers open.


def rows_of(outcomes: Sequence[OutcomeResult]) -> int:
    rows = sum(1 + len(each.result.strata) for found in outcomes for each in found.comparisons)
    return rows + sum(bool(arm.curve or arm.shares) * 3 for found in outcomes for arm in found.arms)  # their height


def plot_bytes(report: Report, kind: str, outcome: str | None = None) -> bytes:
    """An `svg`, `png` or `pdf` file with the forest plot of one outcome, or of each, and any curves or bars."""
    chosen = [found for found in report.outcomes if outcome in (None, found.outcome.name)]
    if not chosen:
        names = [found.outcome.name for found in report.outcomes]
        raise DptostError(f'The study has no outcome "{outcome}".', suggest(outcome or "", names))
    if (rows := rows_of(chosen)) > MOST_ROWS:
        problem = (
            f"The study has {rows:,} comparisons, strata and other rows, and one picture holds at most {MOST_ROWS}."
        )
        raise DptostError(problem, "Use a .html report, which has every plot.")
    keys = keys_for_pairs(report.study)
    panels: list[Forest | Callable[[Sheet], None]] = []
    for found in chosen:
        if found.comparisons:
            panels.append(forest_of(report.study, found, keys))
        if profile := profile_of(found, report.study.alpha):
            panels.append(partial(draw_profile, outcome=heading_of(found.outcome), profile=profile))
    legend = [f"{key} {arm}" for arm, key in keys.items()]
    figure = forest_figure(panels, report.study.name, report.label, legend, figure_notes(report, chosen))
    return figure_bytes(figure, kind)
