"""The study file, read into a `Study` and written from one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import pydantic
import tomli_w

from dptost import epsilon
from dptost.errors import InputError, in_file, under_key
from dptost.margins import parse_margin
from dptost.measures import KINDS, Kind, Measure, StratifiedProportion
from dptost.recipes import Covariate, Recipe, adjustable
from dptost.request import Mechanism
from dptost.study import Estimand, Multiplicity, Outcome, Study, default_estimand
from dptost.text import paragraph, tidy
from dptost.toml_file import Exact, Name, Number, Table, parse_toml, read_toml, validate

# A score may be written without quotes.
Level = Annotated[str, pydantic.BeforeValidator(lambda level: str(level) if type(level) is int else level)]


class CovariateTable(Table):
    slope: Number
    centre: Number
    bounds: list[Number] | None = None
    scale: Literal["linear", "log"] | None = None


class StrataTable(Table):
    of: Name
    levels: list[Level] | None = None
    cuts: list[Number] | None = None


class _OutcomeTable(Table):
    kind: Kind
    of: Name | None = None
    population: Name | None = None
    adjust: dict[str, CovariateTable] | None = None
    strata: StrataTable | None = None
    outside_epsilon: Exact | None = None
    bounds: list[Number] | None = None
    scale: Literal["linear", "log"] | None = None
    times: list[Number] | None = None
    levels: list[Level] | None = None
    cuts: list[Number] | None = None
    contrast: str | None = None
    margin: Number | list[Number] | None = None
    epsilon: Exact
    estimand: Estimand | None = None
    reference: Number | None = None


class _StudyTable(Table):
    name: Name
    purpose: str = ""
    protocol: str = ""
    dataset: Name
    arms: list[Name]
    outcomes: dict[str, _OutcomeTable]
    primary: Annotated[list[Name], pydantic.Field(min_length=1)] | None = None
    alpha: Number = 0.05
    control: Name | None = None
    sites: list[Name] | None = None
    multiplicity: Multiplicity = "none"
    mechanism: Mechanism = "sums"
    stratified: pydantic.StrictBool = False
    noise: Literal["own", "shared"] = "own"
    colluders: pydantic.StrictInt | None = None
    quorum: pydantic.StrictInt | None = None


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
        primary=tuple(table.primary or ()),
        alpha=table.alpha,
        control=table.control,
        sites=None if table.sites is None else tuple(table.sites),
        multiplicity=table.multiplicity,
        mechanism=table.mechanism,
        stratified=table.stratified,
        noise=table.noise,
        colluders=table.colluders,
        quorum=table.quorum,
        purpose=paragraph(table.purpose),
        protocol=paragraph(table.protocol),
    )


def study_text(study: Study) -> str:
    """A study file that `parse_study` reads back as `study`, with the defaults written out, but for a contrast's."""
    keys = {name: getattr(study, name) for name in _StudyTable.model_fields}
    keys |= {name: keys[name] or None for name in ("primary", "purpose", "protocol")}
    keys["outcomes"] = {outcome.name: _outcome_keys(outcome) for outcome in study.outcomes}
    return tomli_w.dumps(given(keys))


def _outcome(name: str, table: _OutcomeTable, mechanism: Mechanism) -> Outcome:
    with under_key(f"outcomes.{name}"):
        measure = _measure(table)
        contrast = measure.contrast(table.contrast)
        return Outcome(
            name=name,
            measure=measure,
            epsilon=epsilon.parse(table.epsilon),
            contrast=contrast,
            margin=None if table.margin is None else parse_margin(table.margin, contrast),
            estimand=table.estimand or default_estimand(measure, mechanism),
            reference=table.reference,
            recipe=Recipe(table.of, table.population, covariates(table.adjust or {}, measure)),
            outside_epsilon=table.outside_epsilon,
        )


def covariates(tables: Mapping[str, CovariateTable], measure: Measure) -> tuple[Covariate, ...]:
    found = []
    for name, table in tables.items():
        outcome = adjustable(measure)
        with under_key(f"adjust.{name}"):
            found.append(Covariate.from_keys(tidy(name), given(dict(table)), outcome))
    return tuple(found)


def _measure(table: _OutcomeTable) -> Measure:
    chosen = KINDS[table.kind]
    for other in KINDS.values():
        for key in other.own_keys:
            if key not in chosen.own_keys and getattr(table, key) is not None:
                raise InputError(key, f"applies to {other.plural} only.", "Remove it.")
    if table.strata:
        if table.kind != StratifiedProportion.kind:
            raise InputError("strata", "applies to proportions only.", "A mean can use adjust.")
        return StratifiedProportion.from_keys({"strata": given(dict(table.strata))})
    return chosen.from_keys(given({key: getattr(table, key) for key in chosen.own_keys}))


def _outcome_keys(outcome: Outcome) -> dict[str, Any]:
    keys = {"kind": outcome.measure.kind, **outcome.measure.to_keys(), **outcome.recipe.to_keys()}
    if outcome.contrast != outcome.measure.contrast():
        keys["contrast"] = outcome.contrast.name
    keys["margin"] = outcome.margin and list(outcome.margin)
    return given(
        keys | {name: getattr(outcome, name) for name in ("epsilon", "outside_epsilon", "estimand", "reference")}
    )


def given(keys: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keys.items() if value is not None}
