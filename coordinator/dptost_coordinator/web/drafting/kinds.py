"""The fields that belong to one kind of outcome. templates/kinds/ lays them out, in a file for each kind."""

import math
from decimal import Decimal
from typing import Any, assert_never

from dptost.measures import Mean, Measure, Ordinal, Proportion, StratifiedProportion, Survival
from dptost.web.fields import Fields, typed
from dptost_coordinator.web.drafting.baselines import adjust_keys, strata_keys, strata_values
from dptost_coordinator.web.drafting.figures import Figures, within
from dptost_coordinator.web.drafting.menu import Menu


def measure_keys(fields: Fields, name: str, menu: Menu) -> dict[str, Any]:
    """An outcome's `kind` and own keys, as a study file would give them."""
    place = f"outcomes.{name}"
    match kind := menu.kinds[name]:
        case "mean" if fields.text(f"{place}.cuts"):
            return {"kind": "ordinal", "cuts": fields.numbers(f"{place}.cuts")}
        case "mean":
            options = {key: fields.text(f"{place}.{key}") or None for key in ("scale", "estimand")}
            more = {
                "outside_epsilon": fields.number(f"{place}.outside_epsilon"),
                "adjust": adjust_keys(fields, name, menu),
            }
            return {"kind": kind, "bounds": _bounds(fields, place), **options, **more}
        case "proportion":
            return {"kind": kind, "strata": strata_keys(fields, name, menu)}
        case "survival":
            return {"kind": kind, "times": fields.numbers(f"{place}.times", required=True)}
        case "ordinal":
            return {"kind": kind, "levels": list(menu.levels[name])}
        case _:
            assert_never(kind)


def measure_values(measure: Measure) -> dict[str, str]:
    """The fields from which `measure_keys` reads `measure`."""
    match measure:
        case Mean():
            return {"low": typed(measure.bounds[0]), "high": typed(measure.bounds[1]), "scale": measure.scale}
        case Proportion():
            return {}
        case StratifiedProportion():
            return strata_values(measure)
        case Survival():
            return {"times": ", ".join(map(typed, measure.times))}
        case Ordinal():
            return {"cuts": ", ".join(map(typed, measure.cuts))}
        case _:
            assert_never(measure)


def expected_figures(figures: Figures, measure: Measure) -> dict[str, Any]:
    """The arguments of `plan` that describe one outcome's patients."""
    from dptost.simulation.mean import MeanPopulation
    from dptost.simulation.ordinal import OrdinalPopulation
    from dptost.simulation.proportion import RatePopulation
    from dptost.simulation.survival import SurvivalPopulation

    match measure:
        case Mean():
            means = figures.by_arm("mean", within(*measure.bounds))
            sds = figures.by_arm("sd", lambda sd: MeanPopulation(measure, measure.centre, sd))
            # People know a geometric mean in the data's own units, and `plan` takes its log.
            means = list(map(math.log, means)) if measure.scale == "log" else means
            return {"mean": means, "sd": sds, "correlation": figures.share("correlation") or None}
        case Proportion():
            return {"rate": figures.by_arm("rate", lambda rate: RatePopulation(measure, rate))}
        case StratifiedProportion():
            rates = figures.by_arm("rate", lambda rate: RatePopulation(Proportion(), rate))
            return {"rate": rates, **{key: figures.optional_list(key) for key in ("strata_shares", "strata_rates")}}
        case Survival():
            risks = figures.by_arm("risk", lambda risk: SurvivalPopulation.expected(measure, {"risk": risk}))
            return {"risk": risks, "lost": figures.share("lost")}
        case Ordinal():
            return {"shares": figures.lists_by_arm("shares", lambda shares: OrdinalPopulation(measure, shares))}
        case _:
            assert_never(measure)


def _bounds(fields: Fields, place: str) -> list[Decimal | None]:
    ends = [fields.text(f"{place}.{end}") for end in ("low", "high")]
    if not all(ends):
        fields.errors[f"{place}.bounds"] = "Give both bounds."
    return [fields.number_in(end, f"{place}.bounds") for end in ends]
