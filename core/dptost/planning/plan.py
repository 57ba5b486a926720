"""Planning a study before any ε is spent."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from dptost.errors import InputError
from dptost.inference.tost import checked_number
from dptost.measures import KINDS
from dptost.planning.outcome_plan import outcome_plan
from dptost.planning.plan_results import Plan
from dptost.planning.power import RANGES, Setting, Unknown
from dptost.simulation import trials
from dptost.simulation.kinds import population_of
from dptost.simulation.populations import Population
from dptost.study import Outcome, Study
from dptost.study_file import load_study, study_from
from dptost.text import listed, suggest

ByArm: TypeAlias = float | Sequence[float] | Mapping[str, float]
ByOutcome: TypeAlias = float | Sequence[float] | Mapping[str, ByArm]
Shares: TypeAlias = Sequence[float] | Sequence[Sequence[float]] | Mapping[str, Sequence[float]]

_USUAL_TARGET = 0.8


def plan(
    study: Study | str | os.PathLike[str] | Mapping[str, Any],
    *,
    n: ByArm | None = None,
    mean: ByOutcome | None = None,
    sd: ByOutcome | None = None,
    rate: ByOutcome | None = None,
    risk: ByOutcome | None = None,
    lost: ByOutcome | None = None,
    shares: Shares | Mapping[str, Shares] | None = None,
    missing: ByOutcome = 0,
    sites: int | None = None,
    one_arm_per_site: bool = False,
    solve: Unknown | None = None,
    target: float | None = None,
) -> Plan:
    """The power of a study, or the n or ε that reaches a target power. It reads no data and spends no ε.

    A figure is one number for every arm, a list in the order of the study's arms, or a dict by arm. All but `n` may
    differ by outcome, as in `mean={"cd4": [5.8, 5.9]}`. An outcome without expectations is left out.

    Args:
        study: The path of a study file, or a dict with its keys.
        n: Patients in each arm, over all sites. When solving for n, only their ratio counts.
        mean: The expected mean of a normal outcome. On a log scale, that of the natural logs.
        sd: Its SD, likewise.
        rate: The expected rate of a proportion.
        risk: For a time to event, the expected risk by the last time. The hazard is taken to be steady.
        lost: The share who would be lost to follow-up by then, if nobody had the event. By default none.
        shares: For an ordinal outcome, the expected share at each level, lowest first. This list is one figure.
        missing: The share of patients with no value.
        sites: The number of sites. By default those that the study lists, or 1.
        one_arm_per_site: Whether each site holds a single arm, rather than an equal part of every arm.
        solve: `"n"` or `"epsilon"`. The default is `"n"` if there is a `target`.
        target: The power that every comparison inside the margin must reach. The default is 0.8 if solving.
    """
    study = _study(study)
    solve, target = _goal(solve, target)
    sites = len(study.sites or [1]) if sites is None else _whole("sites", sites)
    trials.check_sites(study, sites, one_arm_per_site)
    sizes = _sizes(study, n, solve)
    given = {"mean": mean, "sd": sd, "rate": rate, "risk": risk, "lost": lost, "shares": shares, "missing": missing}
    by_outcome = {field: _by_outcome(field, figures, study) for field, figures in given.items()}
    settings, skipped = [], []
    for outcome in study.outcomes:
        own = {field: figures.get(outcome.name) for field, figures in by_outcome.items()}
        if populations := _populations(study, outcome, own):
            lost = _missing(study, own["missing"] if own["missing"] is not None else 0)
            settings.append(
                Setting(study, outcome, populations, sizes, lost, float(outcome.epsilon), sites, one_arm_per_site)
            )
        else:
            skipped.append(outcome.name)
    if not settings:
        field = population_of(study.outcomes[0].measure.kind).figures[0]
        raise InputError(field, "is missing.", "Give the expected mean and sd, rate, risk or shares of an outcome.")
    found, final = zip(*(outcome_plan(setting, solve, target) for setting in settings), strict=True)
    notes = (f"Left out, for lack of expected figures: {listed(skipped)}.",) if skipped else ()
    return Plan(study.name, sites, solve, target, found, notes, final)


def _study(study: Study | str | os.PathLike[str] | Mapping[str, Any]) -> Study:
    if isinstance(study, Study):
        return study
    if isinstance(study, Mapping):
        return study_from({"name": "plan", "dataset": "plan", **study})
    if isinstance(study, str | os.PathLike):
        return load_study(Path(study))
    raise InputError("study", "must be the path of a study file, or a dict with its keys.")


def _goal(solve: Unknown | None, target: float | None) -> tuple[Unknown | None, float | None]:
    if solve is None and target is None:
        return None, None
    if solve not in (None, *RANGES):
        raise InputError("solve", f'is {solve!r:.40}, but must be "n" or "epsilon".')
    target = _USUAL_TARGET if target is None else checked_number("target", target)
    if not 0.2 <= target <= 0.99:
        raise InputError("target", f"is {target:g}, but must be from 0.2 to 0.99.", "For 80%, write 0.8.")
    return solve or "n", target


def _whole(field: str, value: object) -> int:
    number = checked_number(field, value)
    if not number.is_integer():
        raise InputError(field, f"is {number:g}, but must be a whole number.")
    return int(number)


def _shares(field: str, figure: Any) -> tuple[float, ...]:
    if not _is_list(figure):
        raise InputError(field, "must be a list, with a share for each level.")
    return tuple(checked_number(field, share) for share in figure)


def _is_list(figures: Any) -> bool:
    return isinstance(figures, list | tuple) or (isinstance(figures, np.ndarray) and figures.ndim > 0)


def _by_arm(field: str, figures: Any, study: Study) -> dict[str, Any]:
    if isinstance(figures, Mapping):
        for arm in figures.keys() - set(study.arms):
            raise InputError(field, f'names "{arm}", which is not an arm.', suggest(str(arm), study.arms))
        if absent := [arm for arm in study.arms if arm not in figures]:
            raise InputError(field, f"has no figure for {listed(absent)}.")
        figures = [figures[arm] for arm in study.arms]
    read = _shares if field == "shares" else checked_number
    each = list(figures) if _is_list(figures) and (read is checked_number or any(map(_is_list, figures))) else [figures]
    if len(each) not in (1, len(study.arms)):
        raise InputError(field, f"has {len(each)} figures.", f"Give one, or one for each of {listed(study.arms)}.")
    return {arm: read(field, each[index % len(each)]) for index, arm in enumerate(study.arms)}


def _sizes(study: Study, n: ByArm | None, solve: Unknown | None) -> dict[str, int]:
    if n is None and solve != "n":
        raise InputError("n", "is missing.", "Give the patients in each arm, or solve for n.")
    sizes = {arm: _whole("n", size) for arm, size in _by_arm("n", 100 if n is None else n, study).items()}
    least, most = 1 if solve == "n" else RANGES["n"][0], RANGES["n"][1]
    for size in sizes.values():
        if not least <= size <= most:
            raise InputError("n", f"is {size:,.0f}, but must be from {least} to {most:,}.")
    return sizes


def _missing(study: Study, figures: ByArm) -> dict[str, float]:
    shares = _by_arm("missing", figures, study)
    for share in shares.values():
        if not 0 <= share < 1:
            raise InputError("missing", f"is {share:g}, but must be from 0 to below 1.", "For 30%, write 0.3.")
    return shares


def _by_outcome(field: str, figures: object, study: Study) -> Mapping[str, Any]:
    if figures is None:
        return {}
    kinds = [
        kind
        for kind in KINDS
        if field in ("missing", *population_of(kind).figures, *population_of(kind).optional_figures)
    ]
    names = [one.name for one in study.outcomes if one.measure.kind in kinds]
    if not names:
        raise InputError(field, f"applies to {KINDS[kinds[0]].plural}, and the study has none.")
    if not isinstance(figures, Mapping) or (figures.keys() & set(study.arms) and not figures.keys() & set(names)):
        return dict.fromkeys(names, figures)
    for name in figures:
        if name not in names:
            raise InputError(field, f'names "{name}", which is no outcome that takes it.', suggest(str(name), names))
    return figures


def _populations(study: Study, outcome: Outcome, given: Mapping[str, Any]) -> dict[str, Population]:
    population = population_of(outcome.measure.kind)
    fields = population.figures
    absent = [field for field in fields if given[field] is None]
    if len(absent) == len(fields):
        return {}
    try:
        if absent:
            raise InputError(absent[0], "is missing.")
        fields += tuple(field for field in population.optional_figures if given[field] is not None)
        columns = {field: _by_arm(field, given[field], study) for field in fields}
        return {
            arm: population.expected(outcome.measure, {field: column[arm] for field, column in columns.items()})
            for arm in study.arms
        }
    except InputError as error:
        raise InputError(error.field, f"of {outcome.name} {error.problem}", error.advice) from None
