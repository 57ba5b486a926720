"""Python values, as a database or a statistics file gives them, made into a column."""

from collections.abc import Sequence
from decimal import Decimal

import polars as pl

_EXACT_IN_FLOAT = 2**53


def series_of(values: Sequence[object]) -> pl.Series:
    """Numbers if all of them are numbers that a float holds faithfully, and text otherwise."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {str}:
        return pl.Series(values, dtype=pl.String)
    if kinds <= {float}:
        return pl.Series(values, dtype=pl.Float64)
    numbers = [value for value in values if isinstance(value, int | float | Decimal)]
    # A long id that was rounded to a float could meet another patient's.
    if kinds <= {int, float, bool, Decimal} and not any(abs(float(number)) >= _EXACT_IN_FLOAT for number in numbers):
        floats = [float(value) if isinstance(value, int | float | Decimal) else None for value in values]
        return pl.Series(floats, dtype=pl.Float64)
    return pl.Series([text_of(value) for value in values], dtype=pl.String)


def text_of(value: object) -> str | None:
    """A true number among text gets an exponent, so that its point is never taken for a thousands separator."""
    if isinstance(value, float | Decimal):
        text = str(value).lower().removesuffix(".0")
        return f"{text}e0" if "." in text and "e" not in text else text
    if isinstance(value, bytes | memoryview):
        text = bytes(value).decode(errors="surrogateescape")  # some writers do not mark their text as text
        return text if text.isprintable() else f"0x{value.hex()}"
    return None if value is None else str(value)
