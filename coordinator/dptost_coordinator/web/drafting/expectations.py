"""The figures that an operator expects, and the power that follows from them."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

from dptost.errors import InputError
from dptost.measures import Mean, Proportion
from dptost.study import Outcome, Study
from dptost.text import listed
from dptost_coordinator.federation.sites import Site
from dptost_coordinator.federation.studies import roster_of
from dptost_coordinator.web.drafting.drafts import Power
from dptost_coordinator.web.drafting.fields import Fields, slug

_Check: TypeAlias = Callable[[float], object]  # raises an InputError

_PATIENCE_SECONDS = 30  # no outcome is begun after this long
_planning = threading.Lock()  # one simulation at a time leaves the processor to the sites


def figure_name(figure: str, *names: str) -> str:
    """The field for a figure of an outcome, an arm, or an outcome in an arm."""
    return "-".join([figure, *map(slug, names)])


def planned_power(fields: Fields, study: Study, sites: Sequence[Site]) -> Power | None:
    """None if the form has errors."""
    from dptost.planning.plan import plan
    from dptost.planning.plan_results import OutcomePlan
    from dptost.planning.power import RANGES

    sizes = _column(fields, study, ("n",), fields.whole, _within(*RANGES["n"]))
    expected = {outcome.name: _figures(fields, study, outcome) for outcome in study.outcomes}
    if fields.errors:
        return None
    held = [set(offering.arms) & set(study.arms) for site in sites if (offering := site.offering(study.dataset))]
    one_each = len(held) == len(sites) >= len(study.arms) > 1 and all(len(arms) == 1 for arms in held)
    found: list[OutcomePlan] = []
    notes = ["Each site declares one of the arms, and the plan assumes so."] if one_each else []
    with _planning:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        for index, figures in enumerate(expected.values()):
            if time.monotonic() > deadline:
                notes.append(f"Left out, for lack of time: {listed(list(expected)[index:])}. Use `dptost plan`.")
                break
            try:
                found += plan(study, n=sizes, sites=len(sites), one_arm_per_site=one_each, **figures).outcomes
            except InputError as error:
                fields.refuse(error, ())
                return None
    return Power(roster_of(sites), tuple(found), tuple(notes))


def _figures(fields: Fields, study: Study, outcome: Outcome) -> dict[str, Any]:
    """The arguments of `plan` for one outcome."""
    from dptost.simulation.mean import MeanPopulation
    from dptost.simulation.proportion import RatePopulation

    name, measure = outcome.name, outcome.measure
    if isinstance(measure, Mean):
        means = _column(fields, study, ("mean", name), fields.number, _within(*measure.bounds))
        sds = _column(
            fields, study, ("sd", name), fields.number, lambda sd: MeanPopulation(measure, measure.centre, sd)
        )
        # People know a geometric mean in the data's own units, and `plan` takes its log.
        figures: dict[str, Any] = {"mean": list(map(math.log, means)) if measure.scale == "log" else means, "sd": sds}
    else:
        figures = {"rate": _column(fields, study, ("rate", name), fields.number, partial(RatePopulation, Proportion()))}
    figures["missing"] = float(fields.number(figure_name("missing", name)) or 0)
    if not 0 <= figures["missing"] < 1:
        fields.errors[figure_name("missing", name)] = "This must be from 0 to below 1. For 10%, write 0.1."
    return {figure: {name: value} for figure, value in figures.items()}


def _column(
    fields: Fields, study: Study, figure: tuple[str, ...], read: Callable[[str], Any], check: _Check
) -> list[float]:
    """A figure for each arm. An empty box repeats the one above."""
    fields.text(figure_name(*figure, study.arms[0]), required=True)
    column: list[float] = []
    for arm in study.arms:
        name = figure_name(*figure, arm)
        if (value := read(name)) is None:
            column += column[-1:]
            continue
        try:
            check(float(value))
            column.append(float(value))
        except InputError as error:
            fields.refuse_at(name, error)
    return column


def _within(low: float, high: float) -> _Check:
    def check(value: float) -> None:
        if not low <= value <= high:
            raise InputError("", f"must be from {low:,.10g} to {high:,.10g}.")

    return check
