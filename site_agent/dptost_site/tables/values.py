"""Python values, as a database or a statistics file gives them, made into a column.

Every format gives a date as the text 2020-01-02, and a time of day or a duration as hours, minutes and seconds.
"""

import datetime
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

import polars as pl

_EXACT_IN_FLOAT = 2**53


def series_of(values: Sequence[object]) -> pl.Series:
    """Numbers if all of them are numbers that a float holds faithfully, and text otherwise."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {str}:
        with suppress(UnicodeError):  # JSON can spell half of a character
            return pl.Series(values, dtype=pl.String)
    if kinds <= {float}:
        return pl.Series(values, dtype=pl.Float64)
    if kinds <= {int, float, bool, Decimal}:
        with suppress(OverflowError):
            floats = [float(value) if isinstance(value, int | float | Decimal) else None for value in values]
            # A long id that was rounded to a float could meet another patient's.
            if not any(number and abs(number) >= _EXACT_IN_FLOAT for number in floats):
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
    if isinstance(value, datetime.timedelta):
        return clock_text(value.total_seconds())
    return None if value is None else str(value).encode(errors="backslashreplace").decode()


def clock_text(seconds: float) -> str:
    """A time of day or a duration, as in 01:30:00 or 36:00:00.5."""
    whole, micro = divmod(round(abs(seconds) * 1e6), 1_000_000)
    fraction = f".{micro:06}" if micro else ""
    return f"{'-' if seconds < 0 else ''}{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{fraction}"
