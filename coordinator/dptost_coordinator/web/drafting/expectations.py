"""The figures that an operator expects, and the power that follows from them."""

import threading
import time
from collections.abc import Sequence
from typing import Any

from dptost.errors import InputError
from dptost.study import Outcome, Study
from dptost.text import listed
from dptost.web.fields import Fields
from dptost_coordinator.federation.sites import Site
from dptost_coordinator.federation.studies import roster_of
from dptost_coordinator.web.drafting.drafts import Power
from dptost_coordinator.web.drafting.figures import Figures, within
from dptost_coordinator.web.drafting.kinds import expected_figures

_PATIENCE_SECONDS = 30  # no outcome is begun after this long
_planning = threading.Lock()  # one simulation at a time leaves the processor to the sites


def planned_power(fields: Fields, study: Study, sites: Sequence[Site]) -> Power | None:
    """None if the form has errors."""
    from dptost.planning.plan import plan
    from dptost.planning.plan_results import OutcomePlan
    from dptost.planning.power import RANGES
    from dptost.planning.primary import primary_plan

    sizes = Figures(fields, study.arms).by_arm("n", within(*RANGES["n"]), whole=True)
    expected = {outcome.name: _figures(fields, study, outcome) for outcome in study.outcomes if outcome.margin}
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
    primary = [one for one in found if one.outcome in study.primary]
    joint = primary_plan(primary) if primary and len(primary) == len(study.primary) else None
    return Power(roster_of(sites), tuple(found), tuple(notes), joint)


def _figures(fields: Fields, study: Study, outcome: Outcome) -> dict[str, Any]:
    """The arguments of `plan` for one outcome."""
    figures = Figures(fields, study.arms, (outcome.name,))
    given = expected_figures(figures, outcome.measure) | {"missing": figures.share("missing")}
    return {figure: {outcome.name: value} for figure, value in given.items() if value is not None}
