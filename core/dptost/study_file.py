"""The study file, read into a `Study` and written from one."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import pydantic
import tomli_w

from dptost import epsilon
from dptost.errors import InputError, in_file, under_key
from dptost.margins import parse_margin
from dptost.measures import Mean, Measure, Proportion
from dptost.request import Mechanism
from dptost.study import Estimand, Multiplicity, Outcome, Study, default_estimand
from dptost.text import tidy
from dptost.toml_file import Exact, Name, Number, Table, parse_toml, read_toml, validate


class _OutcomeTable(Table):
    kind: Literal["mean", "proportion"]
    bounds: list[Number] | None = None
    scale: Literal["linear", "log"] | None = None
    margin: Number | list[Number]
    epsilon: Exact
    estimand: Estimand | None = None
    reference: Number | None = None


class _StudyTable(Table):
    name: Name
    dataset: Name
    arms: list[Name]
    outcomes: dict[str, _OutcomeTable]
    alpha: Number = 0.05
    control: Name | None = None
    sites: list[Name] | None = None
    multiplicity: Multiplicity = "none"
    mechanism: Mechanism = "sums"
    stratified: pydantic.StrictBool = False
    noise: Literal["own", "shared"] = "own"
    colluders: pydantic.StrictInt | None = None


def load_study(path: Path) -> Study:
    content = read_toml(path)
    with in_file(path):
        return study_from(content)


def parse_study(text: str) -> Study:
    return study_from(parse_toml(text.encode(), "The study"))


def study_from(content: Mapping[str, Any]) -> Study:
    """A study from the keys of a study file."""
    table = validate(_StudyTable, content)
    return Study(
        name=table.name,
        dataset=table.dataset,
        arms=tuple(table.arms),
        outcomes=tuple(_outcome(tidy(name), keys, table.mechanism) for name, keys in table.outcomes.items()),
        alpha=table.alpha,
        control=table.control,
        sites=None if table.sites is None else tuple(table.sites),
        multiplicity=table.multiplicity,
        mechanism=table.mechanism,
        stratified=table.stratified,
        noise=table.noise,
        colluders=table.colluders,
    )


def study_text(study: Study) -> str:
    """A study file that `parse_study` reads back as `study`, with every default written out."""
    keys = {name: getattr(study, name) for name in _StudyTable.model_fields}
    keys["outcomes"] = {outcome.name: _outcome_keys(outcome) for outcome in study.outcomes}
    return tomli_w.dumps(given(keys))


def _outcome(name: str, table: _OutcomeTable, mechanism: Mechanism) -> Outcome:
    with under_key(f"outcomes.{name}"):
        measure = _measure(table)
        return Outcome(
            name=name,
            measure=measure,
            epsilon=epsilon.parse(table.epsilon),
            margin=parse_margin(table.margin, measure),
            estimand=table.estimand or default_estimand(measure, mechanism),
            reference=table.reference,
        )


def _measure(table: _OutcomeTable) -> Measure:
    if table.kind == "proportion":
        for key in ("bounds", "scale"):
            if getattr(table, key) is not None:
                raise InputError(key, "applies to means only.", "Remove it.")
        return Proportion()
    if table.bounds is None:
        raise InputError("bounds", "is missing.", "A mean needs [low, high], chosen without looking at the data.")
    if len(table.bounds) != 2 or any(map(math.isnan, table.bounds)):
        raise InputError("bounds", "must be two numbers, [low, high].")
    return Mean((table.bounds[0], table.bounds[1]), table.scale or "linear")


def _outcome_keys(outcome: Outcome) -> dict[str, Any]:
    measure = outcome.measure
    keys: dict[str, Any] = {"kind": "proportion"}
    if isinstance(measure, Mean):
        keys = {"kind": "mean", "bounds": measure.bounds, "scale": measure.scale}
    keys["margin"] = list(outcome.margin)
    return given(keys | {name: getattr(outcome, name) for name in ("epsilon", "estimand", "reference")})


def given(keys: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keys.items() if value is not None}
