"""When a cell and a code in the dataset file are the same thing."""

import re
from decimal import Context, Decimal

from dptost_site.tables.header import fold

# How R, pandas, SQL, Excel, SPSS, SAS and Stata write a missing value as text. A declared code comes first.
MISSING = frozenset(
    {"", "na", "n/a", "nan", "<na>", "null", "\\n", "#n/a", "#null!", ".", "._"}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}
)

# The .0 of 7.0, and the exponent that a reader gives to a true number among text.
NEEDLESS_ENDING = r"^(?:(-?[0-9]+)[.,]0+|(-?[0-9]+\.[0-9]+)e0)$"

# 1,000 could be either of two numbers, so it stays text.
_NUMBER = re.compile(r"(?![+-]?[1-9]\d{0,2},\d{3}$)[+-]?(\d{1,40}([.,]\d{0,40})?|[.,]\d{1,40})(e[+-]?\d\d?)?", re.ASCII)
_TRUTH = {"true": "1", "false": "0"}


def code_of(value: object) -> str:
    """The one spelling of a code: padding and letter case aside, and with 1, 1.0, 01 and true alike."""
    text = "" if value is None else fold(str(value))
    if _NUMBER.fullmatch(number := text.replace("−", "-")):
        return format(Decimal(number.replace(",", ".")).normalize(Context(prec=80)) or Decimal(0), "f")
    return _TRUTH.get(text, text)


def number_of(code: str) -> float | None:
    return float(code) if re.fullmatch(r"-?\d+(\.\d+)?", code, re.ASCII) else None


def shown(value: object) -> str:
    """A cell as a message quotes it."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e18:
        value = int(value)
    text = "" if value is None else str(value).strip()
    return f'"{text[:60]}{"…" if len(text) > 60 else ""}"' if text else "a blank"
