"""The equivalence test of the Python API."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from dptost.errors import InputError
from dptost.inference import cautions
from dptost.inference.summaries import Sites, pooled
from dptost.inference.verdicts import corrected, drawn, judge, tail_rank, withhold
from dptost.margins import parse_margin
from dptost.measures import Mean, Measure, is_ratio
from dptost.releases import AnyRelease, Release, parts_of
from dptost.results import TostResult
from dptost.study import Estimand, check_alpha, check_reference, default_estimand

FEWEST_DRAWS = 100
MOST_DRAWS = 5_000_000


def tost(
    a: AnyRelease,
    b: AnyRelease | None = None,
    *,
    margin: float | Sequence[float],
    alpha: float = 0.05,
    draws: int = 10_000,
    rng: np.random.Generator | int | None = None,
    estimand: Estimand | None = None,
    reference: float | None = None,
) -> TostResult:
    """Test whether two arms are equivalent, or one arm and a fixed value, from noised releases. It costs no ε.

    Args:
        a: The first arm, from `release`, `pool` or `ClassicRelease`.
        b: The arm that is subtracted from it, or on a log scale divides it.
        margin: One number for a symmetric margin, or `(low, high)` with `inf` for an open side. A ratio on a log scale.
        alpha: The level of each one-sided test. The interval has level 1 − 2α.
        draws: The number of Monte Carlo draws.
        rng: A seed or generator for those draws. It has no bearing on the privacy noise.
        estimand: For means: `"normal"` (the mean before clamping, if the data are normal), `"clamped"` (the mean after
            it) or `"both"`. The default is `"both"`, or `"normal"` for classic releases.
        reference: In place of `b`, a fixed value in the data's own units.

    Returns:
        The verdict, estimate, p-value and interval. If the releases can support no verdict, `withheld` says why.
    """
    releases = _checked_releases(a, b)
    measure = a.measure
    ends = parse_margin(margin.tolist() if isinstance(margin, np.ndarray) else margin, measure)
    alpha = checked_number("alpha", alpha)
    check_alpha(alpha)
    check_draws(draws, alpha)
    estimand = _checked_estimand(estimand, measure, releases)
    fixed = checked_reference(b, reference, measure)

    generator = _generator(rng)
    arms = [drawn(pooled(Sites.of([release])), estimand, int(draws), generator) for release in releases]
    names = ["the first arm", "the second arm"] if b is not None else ["the arm"]
    notes = cautions.about_margin(ends, measure, fixed if b is None else b.measure)
    for arm, name in zip(arms, names, strict=True):
        if reason := cautions.fault_of(arm.noisy, name, estimand):
            return withhold(reason, measure, ends, estimand, alpha)
        notes += cautions.about_arm(arm.noisy, name, estimand)
    result = judge(arms[0], fixed if b is None else arms[1], ends, estimand, alpha)
    return corrected([replace(result, warnings=notes + result.warnings)], "none")[0]


def checked_number(field: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Number) or isinstance(value, complex):
        raise InputError(field, f"is {value!r:.40}, but must be a number.")
    return float(value)  # type: ignore[arg-type]  # a Decimal is a Number but not a Real


def checked_reference(b: object, reference: float | None, measure: Measure) -> float:
    """The fixed value that stands in for a second arm, or NaN if there is one."""
    if (b is None) == (reference is None):
        raise InputError("b", "or reference is needed, but not both.", "Compare with a second arm or a fixed value.")
    if reference is None:
        return math.nan
    fixed = checked_number("reference", reference)
    check_reference(fixed, measure)
    return fixed


def _checked_releases(a: AnyRelease, b: AnyRelease | None) -> list[AnyRelease]:
    releases = [a] if b is None else [a, b]
    for field, release in zip("ab", releases, strict=False):
        if not isinstance(release, AnyRelease):
            advice = "Make one with dptost.release, and join several sites' with dptost.pool."
            raise InputError(field, f"is a {type(release).__name__}, but must be a release.", advice)
    if b is None:
        return releases
    first, second = ({id(part) for part in parts_of(one)} for one in (a, b))
    # Two published summaries may agree to their few digits, but two noisy totals never do.
    if first & second or (isinstance(a, Release) and a == b and sum(noise.scale for noise in a.noise) > 1e-4):
        raise InputError("b", "holds the same release as a, so it is not a second arm.", "Release each arm separately.")
    if type(a.measure) is not type(b.measure) or is_ratio(a.measure) != is_ratio(b.measure):
        raise InputError("b", f"measures {b.measure}, but a measures {a.measure}.", "Use one kind and one scale.")
    return releases


def check_draws(draws: int, alpha: float) -> None:
    if not isinstance(draws, numbers.Integral) or not FEWEST_DRAWS <= draws <= MOST_DRAWS:
        raise InputError(
            "draws", f"is {draws!r:.40}, but must be a whole number from {FEWEST_DRAWS} to {MOST_DRAWS:,}."
        )
    if tail_rank(alpha, draws) < 1:
        raise InputError("draws", f"is too small: {cautions.too_few_draws(alpha, draws)}")


def _checked_estimand(estimand: Estimand | None, measure: Measure, releases: list[AnyRelease]) -> Estimand | None:
    if estimand is None:
        return default_estimand(measure, "sums" if any(isinstance(one, Release) for one in releases) else "classic")
    if not isinstance(measure, Mean):
        raise InputError("estimand", "applies to means only.", "Remove it.")
    if estimand not in get_args(Estimand):
        raise InputError("estimand", f'is {estimand!r:.40}, but must be "both", "normal" or "clamped".')
    return estimand


def _generator(rng: np.random.Generator | int | None) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError("rng", f"is {rng!r:.40}, but must be a NumPy generator or a whole number from 0.") from None
