"""The form that stands for a study file. A field is named by its key in the file, so an error finds its field."""

import re
from collections.abc import Callable, Collection, Mapping
from decimal import Decimal
from typing import Any

from dptost import epsilon
from dptost.contrasts import Contrast
from dptost.errors import InputError
from dptost.study import Outcome, Study, default_estimand
from dptost.study_file import given, study_from
from dptost.web.fields import WHOLE_FORM, Fields, Values, typed
from dptost_coordinator.web.drafting.baselines import adjust_values, in_slot
from dptost_coordinator.web.drafting.kinds import measure_keys, measure_values
from dptost_coordinator.web.drafting.menu import Menu

_TEXT_KEYS = ("purpose", "protocol", "control", "multiplicity", "mechanism", "noise")
_KEYS = ("name", "arms", "outcomes", "alpha", "sites", *_TEXT_KEYS)
_SHARING_KEYS = ("colluders", "quorum")
_OUTCOME_KEYS: tuple[str, ...] = (
    "bounds",
    "scale",
    "times",
    "cuts",
    "contrast",
    "margin",
    "epsilon",
    "estimand",
    "reference",
)
_OUTCOME_KEYS += ("population", "strata", "strata.cuts", "outside_epsilon")
_USUAL_OUTSIDE_EPSILON = "0.25"

# What takes the place of a wrong field, so that the others can be checked. Any other is left out.
_ALONE: Mapping[str, Any] = {"name": "alone", "dataset": "alone", "arms": ["A", "B"], "control": "A"}
_STAND_INS = dict.fromkeys([*_OUTCOME_KEYS, "adjust"]) | {"bounds": [1, 2], "times": [1], "cuts": [1], "epsilon": 1}


def field_names(menu: Menu) -> set[str]:
    return {*_KEYS, *_SHARING_KEYS, *(f"outcomes.{name}.{key}" for name in menu.outcomes for key in _OUTCOME_KEYS)}


def blank_values(menu: Menu) -> Values:
    """Bounds, margins and ε have no defaults: each is a decision."""
    chosen = [("outcomes", name) for name in menu.outcomes if len(menu.outcomes) == 1]
    ticked = [*(("arms", arm) for arm in menu.arms), *(("sites", site) for site in menu.sites), *chosen]
    return Values([("alpha", "0.05"), ("noise", "own"), *ticked, *_counting_outside(menu, ())])


def _counting_outside(menu: Menu, settled: Collection[str]) -> list[tuple[str, str]]:
    means = [name for name, kind in menu.kinds.items() if kind == "mean" and name not in settled]
    return [(f"outcomes.{name}.outside_epsilon", _USUAL_OUTSIDE_EPSILON) for name in means]


def values_of(study: Study, menu: Menu) -> Values:
    """The form from which `study_in` reads `study`."""
    pairs = [("alpha", typed(study.alpha)), *((key, getattr(study, key) or "") for key in ("name", *_TEXT_KEYS))]
    pairs += [
        *((key, typed(getattr(study, key))) for key in _SHARING_KEYS),
        ("stratified", "yes" if study.stratified else ""),
    ]
    pairs += [*(("arms", arm) for arm in study.arms), *(("sites", site) for site in study.sites or menu.sites)]
    for outcome in study.outcomes:
        measure = outcome.measure
        keys = {"margin": _typed_margin(outcome), "epsilon": epsilon.show(outcome.epsilon)}
        keys["reference"] = typed(outcome.reference)
        keys |= {"contrast": "" if outcome.contrast == measure.contrast() else outcome.contrast.name}
        keys |= measure_values(measure) | adjust_values(outcome.recipe, measure)
        keys["role"] = "primary" if outcome.name in study.primary else "" if outcome.margin else "described"
        keys["population"] = outcome.recipe.population or ""
        keys["outside_epsilon"] = epsilon.show(outcome.outside_epsilon) if outcome.outside_epsilon else ""
        if outcome.estimand and outcome.estimand != default_estimand(measure, study.mechanism):
            keys["estimand"] = outcome.estimand
        pairs += [("outcomes", outcome.name), *((f"outcomes.{outcome.name}.{key}", keys[key]) for key in keys)]
    return Values(pairs + _counting_outside(menu, [outcome.name for outcome in study.outcomes]))


def study_in(fields: Fields, menu: Menu, before: Study | None = None) -> Study | None:
    """The study, or None with all its errors noted. `before` is the study being changed."""
    chosen = {key: fields.values.getlist(key) for key in ("arms", "outcomes", "sites")}
    chosen["outcomes"] = [name for name in menu.outcomes if name in chosen["outcomes"]]
    for key, names in chosen.items():
        if not names:
            fields.errors[key] = f"Choose at least one of the {key}."
    every_site = set(chosen["sites"]) == set(menu.sites) and not (before and before.sites)
    outcomes: dict[str, dict[str, Any]] = {}
    primary: list[str] = []
    for name in chosen["outcomes"]:
        analyses = _analyses(fields, name, menu)
        outcomes |= analyses
        primary += list(analyses) * (fields.text(f"outcomes.{name}.role") == "primary")
    keys = {
        "name": fields.text("name", required=True),
        "dataset": menu.dataset,
        "arms": chosen["arms"],
        "outcomes": outcomes,
        "primary": list(before.primary if before and set(before.primary) == set(primary) else primary) or None,
        "sites": None if every_site else chosen["sites"],
        "alpha": fields.number("alpha", required=True, percent="For 5%, write 0.05."),
        "stratified": bool(fields.text("stratified")),
        **{key: fields.whole(key) for key in _SHARING_KEYS if fields.text("noise") == "shared"},
        **{key: fields.text(key) or None for key in _TEXT_KEYS},
    }
    if not fields.errors and (study := _checked(fields, menu, given(keys))):
        return study
    stand_ins = dict.fromkeys([*_KEYS, *_SHARING_KEYS]) | {key: _ALONE[key] for key in ("name", "arms")}
    stand_ins["outcomes"] = {"alone": {"kind": "proportion", "epsilon": 1}}
    _find_all(fields, menu, keys | {"primary": None}, "", stand_ins, given)
    return None


def _analyses(fields: Fields, name: str, menu: Menu) -> dict[str, dict[str, Any]]:
    """The outcome, or with `again` two: one of all patients, and one of its population."""
    keys, again = _outcome_keys(fields, name, menu), f"outcomes.{name}.again"
    if not (fields.text(again) and (flag := keys.get("population"))):
        return {name: keys}
    if (second := f"{name}_{flag}") in menu.outcomes:
        fields.errors[f"outcomes.{name}.population"] = f'This analysis is listed already, as "{second}".'
    return {name: given(keys | {"population": None}), second: keys}


def _outcome_keys(fields: Fields, name: str, menu: Menu) -> dict[str, Any]:
    """With a stand-in for each key that is wrong. The margin comes last, as its scale is that of the contrast."""
    place, keys = f"outcomes.{name}.", measure_keys(fields, name, menu)
    if keys["kind"] == menu.kinds[name]:  # a number that is cut has another kind's contrast
        keys["contrast"] = fields.text(f"{place}contrast") or None
    keys |= {"of": menu.sources[name], "population": fields.text(f"{place}population") or None}
    keys["epsilon"] = fields.number(f"{place}epsilon", required=True)

    def alone(own: dict[str, Any]) -> dict[str, Any]:
        unbounded = {"adjust": None} if f"{place}bounds" in fields.errors else {}  # a baseline takes the bounds too
        return {**_ALONE, "outcomes": {name: given(own | unbounded)}}

    study = _find_all(fields, menu, keys, place, _STAND_INS, alone)
    if fields.text(f"{place}role") != "described":
        keys["margin"] = _margin(fields, f"{place}margin", study.outcomes[0].contrast if study else None)
    keys["reference"] = fields.number(f"{place}reference")
    _find_all(fields, menu, keys, place, _STAND_INS, alone)
    return dict(alone(keys)["outcomes"][name])


def _find_all(
    fields: Fields,
    menu: Menu,
    keys: dict[str, Any],
    place: str,
    stand_ins: Mapping[str, Any],
    as_study: Callable[[dict[str, Any]], dict[str, Any]],
) -> Study | None:
    """A study stops at its first fault. So put a stand-in for each wrong key into `keys`, and try again."""
    while True:
        wrong = {field.removeprefix(place).partition(".")[0] for field in fields.errors if field.startswith(place)}
        keys |= {key: stand_ins[key] for key in wrong & keys.keys() & stand_ins.keys()}
        before = dict(fields.errors)
        study = _checked(fields, menu, as_study(keys))
        if before and WHOLE_FORM not in before:  # it may be about a stand-in, and it will come again if not
            fields.errors.pop(WHOLE_FORM, None)
        if study or fields.errors == before:
            return study


def _margin(fields: Fields, name: str, contrast: Contrast | None) -> Decimal | list[Decimal | None] | None:
    """`0.1`, `±0.1`, `-0.1 to 0.2`, `-0.1:0.2` or `[-0.1, 0.2]`."""
    text, percent = fields.text(name, required=True)[:200], _for_percent(contrast) if contrast else ""
    ends = text[1:-1].split(",") if text.startswith("[") and text.endswith("]") else re.split("to|:", text)
    if len(ends) == 2:
        return [fields.number_in(end.strip(), name, percent) for end in ends]
    return fields.number_in(text.removeprefix("±"), name, percent)


def _for_percent(contrast: Contrast) -> str:
    if contrast.ratio:
        return f"The {contrast.words} needs a ratio: for 10%, write 1.1."
    if contrast.in_points:
        return "For 10 points, write 0.1."
    return f"The {contrast.words} is in the outcome's own units."


def _checked(fields: Fields, menu: Menu, keys: dict[str, Any]) -> Study | None:
    try:
        return study_from(keys)
    except InputError as error:
        if slot := in_slot(error, fields, menu):
            fields.refuse_at(slot, error)
        else:
            fields.refuse(error, field_names(menu))
        return None


def _typed_margin(outcome: Outcome) -> str:
    if outcome.margin is None:
        return ""
    low, high = outcome.margin
    around = (1 if outcome.contrast.ratio else 0) < high < float("inf")
    if around and low == (1 / high if outcome.contrast.ratio else -high):
        return typed(high)
    return f"{typed(low)} to {typed(high)}"
