"""From patients' values to the only numbers that may leave a site."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Literal, TypeAlias, assert_never, overload

import numpy as np
from numpy.typing import NDArray

from dptost.cells import Cell, as_release, number_names
from dptost.errors import InputError
from dptost.measures import Mean, Measure, Ordinal, Proportion, Survival, check_measure
from dptost.privacy import classic, masks, noise, sums, table, totals
from dptost.releases import ClassicRelease, Release, TableRelease
from dptost.request import Mechanism, Query, Request, check_mechanism
from dptost.values import checked_values

Values: TypeAlias = NDArray[np.float64]
ValuesOf: TypeAlias = Callable[[str, str], Values]  # by outcome and arm; each patient is in one arm


def noised_cells(request: Request, arms: Sequence[str], values_of: ValuesOf) -> list[Cell]:
    """A site's answer under its own noise. It costs `request.epsilon`, provided that `arms` has no repeats."""
    if request.mechanism == "classic":
        return [
            Cell(query.outcome, arm, _classic(values_of(query.outcome, arm), query))
            for query in request.queries
            for arm in arms
        ]
    noised = (noise.add_noise(_totals(query, arms, values_of), Fraction(query.epsilon)) for query in request.queries)
    return _cells(request, arms, itertools.chain(*noised))


def totals_with_shares(request: Request, values_of: ValuesOf) -> tuple[int, ...]:
    """A site's numbers under shared noise. They are as sensitive as its patients' values until they are masked.

    They cover every arm, since each total needs a share from every site.
    """
    if request.sharing is None:
        raise InputError("noise", "is not shared.")
    shares = (
        noise.add_share(_totals(query, request.arms, values_of), Fraction(query.epsilon), request.sharing.honest)
        for query in request.queries
    )
    return tuple(itertools.chain(*shares))


def masked_cells(
    request: Request, numbers: Sequence[int], site: str, private: bytes, keys: Mapping[str, bytes]
) -> list[Cell]:
    """A site's answer under shared noise. One private key must only ever mask the same `numbers`."""
    if request.sharing is None or site not in keys or not request.sharing.admits(keys.keys()):
        raise InputError("keys", "must hold one key for each site that takes part.")
    # With a quorum the coordinator chooses the keys. Sites that it told different sets must not add up to anything.
    context = f"{request.digest} {masks.hash_of(keys)}" if request.sharing.quorum else request.digest
    return _cells(request, request.arms, iter(masks.mask(numbers, site, private, keys, context)))


@overload
def release(
    values: Iterable[float | None],
    measure: Mean | Proportion,
    epsilon: float | Decimal,
    *,
    mechanism: Literal["sums"] = ...,
) -> Release: ...
@overload
def release(
    values: Iterable[float | None],
    measure: Mean | Proportion,
    epsilon: float | Decimal,
    *,
    mechanism: Literal["classic"],
) -> ClassicRelease: ...
@overload
def release(
    values: Iterable[float | str | None],
    measure: Survival | Ordinal,
    epsilon: float | Decimal,
    *,
    events: Iterable[float | None] | None = ...,
) -> TableRelease: ...
def release(
    values: Iterable[float | str | None],
    measure: Measure,
    epsilon: float | Decimal,
    *,
    mechanism: Mechanism = "sums",
    events: Iterable[float | None] | None = None,
) -> Release | TableRelease | ClassicRelease:
    """An ε-differentially private summary of one arm's values, with fresh noise that cannot be seeded.

    Every call spends `epsilon` again, and nothing here keeps count: the ledger belongs to the site agent.

    Args:
        values: One value for each patient. NaN or None is missing. A `Proportion` takes 0 and 1, a `Survival`
            the times, and an `Ordinal` the names of its levels, or numbers if it has cuts.
        measure: A `Mean`, `Proportion`, `Survival` or `Ordinal`.
        epsilon: The privacy loss of this release.
        mechanism: `"sums"` also hides who took part. `"classic"` is that of Pareek et al., and reveals n.
        events: For a `Survival`: 1 where the time ended in the event, and 0 where it was censored.
    """
    check_measure(measure)
    if mechanism not in ("sums", "classic"):
        raise InputError("mechanism", f'is {mechanism!r}, but must be "sums" or "classic".')
    query = Query("", measure, epsilon)  # type: ignore[arg-type]  # a Query makes any number an exact Decimal
    check_mechanism(measure, mechanism, "measure")
    column = checked_values("values", values, measure, events)
    if mechanism == "classic":
        return as_release(_classic(column, query), query, mechanism)
    return as_release(noise.add_noise(exact_totals(column, measure), Fraction(query.epsilon)), query, mechanism)


def exact_totals(values: Values, measure: Measure) -> totals.Exact:
    """One arm's totals, in the order of `measure.totals`. No value can make this raise."""
    match measure:
        case Mean() | Proportion():
            return sums.sums(values, measure)
        case Survival():
            return table.life_table(values, measure)
        case Ordinal():
            return table.level_table(values, measure)
        case _:
            assert_never(measure)


def _totals(query: Query, arms: Sequence[str], values_of: ValuesOf) -> totals.Exact:
    return totals.side_by_side([exact_totals(values_of(query.outcome, arm), query.measure) for arm in arms])


def _cells(request: Request, arms: Sequence[str], numbers: Iterator[int]) -> list[Cell]:
    return [
        Cell(query.outcome, arm, tuple(next(numbers) for _ in number_names(query, request.mechanism)))
        for query in request.queries
        for arm in arms
    ]


def _classic(values: Values, query: Query) -> tuple[int, ...]:
    """The exact n, then the sum and, for a mean, the SD, which share ε equally."""
    assert isinstance(query.measure, Mean | Proportion)  # `check_mechanism` has refused a table
    x = sums.on_grid(values, query.measure)
    if len(x) < 2:
        return (len(x),)
    parts = [classic.classic_sum(x)]
    if isinstance(query.measure, Mean):
        parts.append(classic.classic_sd(x))
    each = Fraction(query.epsilon) / len(parts)
    return (len(x), *(number for part in parts for number in noise.add_noise(part, each)))
