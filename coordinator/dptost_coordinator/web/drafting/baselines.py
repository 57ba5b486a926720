"""The fields in which an outcome is adjusted for baselines, or stratified by one."""

from typing import Any

from dptost.errors import InputError
from dptost.measures import Measure, StratifiedProportion
from dptost.recipes import Recipe
from dptost.study_file import given
from dptost.web.fields import Fields, typed
from dptost_coordinator.web.drafting.menu import Menu


def adjust_keys(fields: Fields, name: str, menu: Menu) -> dict[str, Any] | None:
    """Each slot of the form holds one covariate."""
    found: dict[str, Any] = {}
    for slot in range(menu.slots[name]):
        place = f"outcomes.{name}.adjust.{slot}"
        if not (baseline := fields.text(f"{place}.name")):
            continue
        if baseline in found:
            fields.errors[f"{place}.name"] = "This baseline is chosen twice."
        found[baseline] = given(
            {
                **{key: fields.number(f"{place}.{key}", required=True) for key in ("slope", "centre")},
                "bounds": fields.numbers(f"{place}.bounds") or None,
                "scale": fields.text(f"{place}.scale") or None,
            }
        )
    return found or None


def adjust_values(recipe: Recipe, outcome: Measure) -> dict[str, str]:
    """The fields from which `adjust_keys` reads the recipe's covariates."""
    values: dict[str, str] = {}
    for slot, x in enumerate(recipe.adjust):
        own = {"name": x.name, "slope": typed(x.slope), "centre": typed(x.centre)}
        if x.measure != outcome:
            own |= {"bounds": ", ".join(map(typed, x.measure.bounds)), "scale": x.measure.scale}
        values |= {f"adjust.{slot}.{key}": text for key, text in own.items()}
    return values


def in_slot(error: InputError, fields: Fields, menu: Menu) -> str | None:
    """The field of an error that a study file would place by the covariate's name."""
    for name, slots in menu.slots.items():
        for place in (f"outcomes.{name}.adjust.{slot}" for slot in range(slots)):
            parent, _, key = error.field.rpartition(".")
            if baseline := fields.text(f"{place}.name"):
                if parent == f"outcomes.{name}.adjust.{baseline}":
                    return f"{place}.{key}"
                if error.field == f"outcomes.{name}.adjust":
                    return f"{place}.name"
    return None


def strata_keys(fields: Fields, name: str, menu: Menu) -> dict[str, Any] | None:
    place = f"outcomes.{name}.strata"
    if not (baseline := fields.text(place)):
        return None
    kind, levels = menu.baselines.get(baseline, ("proportion", ()))
    cuts = fields.numbers(f"{place}.cuts", required=True) if kind == "mean" else None
    return given({"of": baseline, "levels": list(levels) or None, "cuts": cuts})


def strata_values(measure: StratifiedProportion) -> dict[str, str]:
    return {"strata": measure.of, "strata.cuts": ", ".join(map(typed, measure.cuts))}
