"""From patients' values to the only numbers that may leave a site."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Literal, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from dptost.cells import Cell, as_release
from dptost.errors import InputError
from dptost.measures import Mean, Measure
from dptost.privacy import masks, noise, totals
from dptost.releases import ClassicRelease, Release
from dptost.request import Mechanism, Query, Request

Values: TypeAlias = NDArray[np.float64]
ValuesOf: TypeAlias = Callable[[str, str], Values]  # by outcome and arm; each patient is in one arm


def noised_cells(request: Request, arms: Sequence[str], values_of: ValuesOf) -> list[Cell]:
    """A site's answer under its own noise. It costs `request.epsilon`, provided that `arms` has no repeats."""
    return [
        Cell(query.outcome, arm, _noised(values_of(query.outcome, arm), query, request.mechanism))
        for query in request.queries
        for arm in arms
    ]


def masked_cells(
    request: Request, values_of: ValuesOf, site: str, private: bytes, keys: Mapping[str, bytes]
) -> list[Cell]:
    """A site's answer under shared noise. It covers every arm, since each total needs a share from every site."""
    if request.sharing is None or set(keys) != {member.site for member in request.sharing.roster.members}:
        raise InputError("keys", "must hold one key for each site of the roster.")
    shared = {
        (query.outcome, arm): noise.add_share(
            totals.sums(values_of(query.outcome, arm), query.measure), Fraction(query.epsilon), request.sharing.honest
        )
        for query in request.queries
        for arm in request.arms
    }
    masked = iter(masks.mask(list(itertools.chain(*shared.values())), site, private, keys, request.digest))
    return [Cell(*key, tuple(itertools.islice(masked, len(numbers)))) for key, numbers in shared.items()]


@overload
def release(
    values: Iterable[float | None], measure: Measure, epsilon: float | Decimal, *, mechanism: Literal["sums"] = ...
) -> Release: ...
@overload
def release(
    values: Iterable[float | None], measure: Measure, epsilon: float | Decimal, *, mechanism: Literal["classic"]
) -> ClassicRelease: ...
def release(
    values: Iterable[float | None], measure: Measure, epsilon: float | Decimal, *, mechanism: Mechanism = "sums"
) -> Release | ClassicRelease:
    """An ε-differentially private summary of one arm's values, with fresh noise that cannot be seeded.

    Every call spends `epsilon` again, and nothing here keeps count: the ledger belongs to the site agent.

    Args:
        values: One value for each patient. NaN or None is missing. A `Proportion` takes 0 and 1.
        measure: A `Mean` or a `Proportion`.
        epsilon: The privacy loss of this release.
        mechanism: `"sums"` also hides who took part. `"classic"` is that of Pareek et al., and reveals n.
    """
    if not isinstance(measure, Measure):
        raise InputError("measure", "must be a dptost.Mean(...) or a dptost.Proportion().")
    if mechanism not in ("sums", "classic"):
        raise InputError("mechanism", f'is {mechanism!r}, but must be "sums" or "classic".')
    query = Query("", measure, epsilon)  # type: ignore[arg-type]  # a Query makes any number an exact Decimal
    return as_release(_noised(_column(values, measure), query, mechanism), query, mechanism)


def _noised(values: Values, query: Query, mechanism: Mechanism) -> tuple[int, ...]:
    epsilon = Fraction(query.epsilon)
    if mechanism == "sums":
        return noise.add_noise(totals.sums(values, query.measure), epsilon)
    x = totals.on_grid(values, query.measure)
    if len(x) < 2:
        return (len(x),)
    parts = (
        [totals.classic_sum(x), totals.classic_sd(x)] if isinstance(query.measure, Mean) else [totals.classic_sum(x)]
    )
    return (len(x), *(number for part in parts for number in noise.add_noise(part, epsilon / len(parts))))


def _column(values: Iterable[float | None], measure: Measure) -> Values:
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
        column = np.asarray(values if hasattr(values, "__array__") else list(values), dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError("values", "must be numbers, with NaN or None for missing.") from None
    if column.ndim != 1 or isinstance(values, str | bytes | Mapping):
        raise InputError("values", "must be a flat sequence, with one value for each patient.")
    if not isinstance(measure, Mean) and not (np.isnan(column) | (column == 0) | (column == 1)).all():
        raise InputError("values", "of a Proportion must be 0, 1 or missing.")
    return column
