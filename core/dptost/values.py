"""One arm's values as a caller of the Python API gives them, checked and laid out as a site's snapshot would be."""

from collections.abc import Iterable, Mapping
from typing import Any, assert_never

import numpy as np

from dptost.arrays import Array
from dptost.errors import InputError
from dptost.measures import Mean, Measure, Proportion


def checked_values(field: str, values: Iterable[Any], measure: Measure) -> Array:
    """`(patients,)`, with NaN for a missing value. `field` names the argument in an error."""
    match measure:
        case Mean():
            return _numbers(field, values)
        case Proportion():
            return _yes_or_no(field, values, "of a Proportion must be 0, 1 or missing.")
        case _:
            assert_never(measure)


def _numbers(field: str, values: Iterable[Any]) -> Array:
    try:
        given: Any = values if hasattr(values, "__array__") else list(values)
        if np.ma.isMaskedArray(given):
            given = np.ma.filled(given.astype(np.float64), np.nan)
        column = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(field, "must be numbers, with NaN or None for missing.") from None
    if column.ndim != 1 or isinstance(values, str | bytes | Mapping):
        raise InputError(field, "must be a flat sequence, with one value for each patient.")
    return column


def _yes_or_no(field: str, values: Iterable[Any], rule: str) -> Array:
    column = _numbers(field, values)
    if not (np.isnan(column) | (column == 0) | (column == 1)).all():
        raise InputError(field, rule)
    return column
