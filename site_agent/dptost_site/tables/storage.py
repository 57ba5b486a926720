"""How SAS, SPSS and Stata keep dates, times and short numbers."""

import datetime
import math
import re
from collections.abc import Callable
from functools import partial

from dptost_site.tables.values import clock_text, in_four_bytes, moment_text

_SAS, _SPSS = datetime.datetime(1960, 1, 1), datetime.datetime(1582, 10, 14)  # Stata counts as SAS does
_DAY = 86_400
_WIDTH = r"\d*\.?\d*"

# For each program, its display formats, and what a number under each of them stands for.
_CALENDARS: dict[str, dict[str, Callable[[float], str]]] = {
    "SAS": {
        rf"(DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]|(IS|E|B)8601DA|NLDATE|EURDFDD|JULIAN){_WIDTH}": (
            lambda days: moment_text(_SAS, days * _DAY, day_only=True)
        ),
        rf"(DATETIME|DATEAMPM|MDYAMPM|DTDATE|(IS|E|B)8601D[TNZX]|NLDATM){_WIDTH}": partial(moment_text, _SAS),
        rf"(TIME|HHMM|TOD|TIMEAMPM|(IS|E|B)8601TM){_WIDTH}": clock_text,
    },
    "SPSS": {
        rf"[AEJS]?DATE{_WIDTH}": partial(moment_text, _SPSS, day_only=True),
        rf"(DATETIME|YMDHMS){_WIDTH}": partial(moment_text, _SPSS),
        rf"D?TIME{_WIDTH}": clock_text,
    },
    "Stata": {
        r"%-?t?d.*": lambda days: moment_text(_SAS, days * _DAY, day_only=True),
        r"%-?t[cC][Hh]{2}:MM(:SS(\.s+)?)?": lambda milliseconds: clock_text(milliseconds / 1000),
        r"%-?t[cC].*": lambda milliseconds: moment_text(_SAS, milliseconds / 1000),
    },
}


def calendar_of(kind: str, display: str | None) -> Callable[[float], str] | None:
    """The date or time that a number stands for, in a column with this display format."""
    formats = _CALENDARS[kind.split()[0]]
    return next((text for pattern, text in formats.items() if re.fullmatch(pattern, display or "")), None)


def narrowing_of(kind: str, storage: str, size: int) -> Callable[[float], float] | None:
    """What becomes of a number in a column that has under eight bytes for it. SAS cuts the last bytes off."""
    if storage == "float":
        return in_four_bytes
    if storage != "double" or not 2 <= size < 8:
        return None
    return partial(_cut, 8 * size - 8, 4) if kind == "SAS transport" else partial(_cut, 8 * size - 11, 1)


def _cut(bits: int, step: int, number: float) -> float:
    """`bits` of `number`, under an exponent that moves by `step`: IBM's floats count in sixteens."""
    exponent = math.ceil(math.frexp(number)[1] / step) * step
    return math.ldexp(math.trunc(math.ldexp(number, bits - exponent)), exponent - bits)
