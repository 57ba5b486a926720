"""Numbers that look like codes for "missing"."""

import numpy as np
from numpy.typing import NDArray

from dptost.text import counted, listed
from dptost_site.dataset.fields import NumberField

# 99, 998, 8888, 777 and their kin.
_LONG = {int(digit * (length - 1) + last) for length in range(2, 10) for digit, last in ("99", "98", "97", "88", "77")}
_HIGH = frozenset(_LONG | {9, 999.9, 99.9, 99.99})
_LOW = frozenset(-code for code in _HIGH | {1, 2, 3, 7, 8})
_ANYWHERE = (-9999, -999, -99, 999, 9999)


def warnings_of(values: NDArray[np.float64], field: NumberField) -> list[str]:
    if not (codes := likely_missing_codes(values)):
        return []
    counts = (f"{code:.10g} on {counted(int(np.count_nonzero(values == code)), 'row')}" for code in codes)
    return [
        f'{field.name} has {listed(counts)}, which may stand for "missing". If so, add '
        f"{field.missing_key} = [{', '.join(f'{code:.10g}' for code in codes)}] {field.place}."
    ]


def likely_missing_codes(values: NDArray[np.float64]) -> list[float]:
    """Customary codes that stand apart from the other values, or are far more common than their neighbours."""
    low, high = _extreme(values, -1), _extreme(values, 1)
    found = {*_beyond(values, high, 1), *_beyond(values, low, -1)}
    if not high >= 10:
        found = {code for code in found if abs(code) >= 9}  # a scale from −3 to 3 is no code
    for code in _ANYWHERE:
        if low <= code <= high and (count := np.count_nonzero(values == code)) >= 3:
            near = np.count_nonzero((values >= code - 10) & (values <= code + 10)) - count
            if count > 2 * near:
                found.add(code)
    return sorted(found)


def _extreme(values: NDArray[np.float64], side: int) -> float:
    """NaN if nothing was observed."""
    return float((np.fmax if side > 0 else np.fmin).reduce(values, initial=np.nan))


def _beyond(values: NDArray[np.float64], extreme: float, side: int) -> list[float]:
    """The codes at the high (1) or low (−1) end that a gap parts from all the rest."""
    peeled: list[float] = []
    apart = 0
    while not np.isnan(extreme):
        if peeled and _gap(abs(peeled[-1]), extreme * side):
            apart = len(peeled)
        if extreme not in (_HIGH if side > 0 else _LOW):
            return peeled[:apart]
        peeled.append(extreme)
        values = values[values != extreme]
        extreme = _extreme(values, side)
    return [code for index, code in enumerate(peeled) if index < apart or abs(code) >= 999 or code == -99]


def _gap(code: float, next_value: float) -> bool:
    if code < 9:
        return next_value <= 0  # a small negative number is odd only where no other value is negative
    return code > next_value * (3 if code == 9 else 1.5 if code < 100 else 1.1)
