"""Which row is the header, and which column a name means."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from dptost.errors import DptostError
from dptost.text import listed, printable, suggest

SEARCHED_ROWS = 200

# Soft hyphens, zero-width and direction marks, and the byte-order mark. Python and Polars both read this pattern.
INVISIBLE = "[\u00ad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff]"

# A labelled REDCap export renames REDCap's own columns.
_REDCAP = {
    "redcapeventname": "eventname",
    "redcaprepeatinstrument": "repeatinstrument",
    "redcaprepeatinstance": "repeatinstance",
    "redcapdataaccessgroup": "dataaccessgroup",
}


ENCODING_ADVICE = ' If the letters look wrong, set the table\'s encoding, as in encoding = "cp1250".'


def plain(text: str) -> str:
    """Text without the padding and invisible differences that a reader of the table cannot see."""
    return " ".join(unicodedata.normalize("NFKC", re.sub(INVISIBLE, "", text)).split())


def fold(text: str) -> str:
    return plain(text).casefold()


def quoted(text: str) -> str:
    """`text` as a dataset file would write it, so that advice can be pasted."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(char if printable(char) == char else f"\\U{ord(char):08x}" for char in escaped) + '"'


def _loose(name: str) -> str:
    """`Record ID`, `record_id` and R's `Record.ID` are one name, but `dose 1.5` is not `dose 15`."""
    joined = re.sub(r"(?<![\d ._])[ ._]+|[ ._]+(?![\d ._])", "", fold(name).lstrip("# "))
    return _REDCAP.get(joined, joined)


_SPELLINGS: tuple[Callable[[str], str], ...] = (plain, fold, _loose)


def matches(name: str, header: Sequence[str]) -> list[int]:
    """The positions that `name` could mean, under the strictest spelling that finds any. `BP#2` is the second `BP`."""
    for spelling in _SPELLINGS:
        wanted = spelling(name)
        if wanted and (found := [position for position, cell in enumerate(header) if spelling(cell) == wanted]):
            return found
    if numbered := re.fullmatch(r"([^#]*(?:#[^#]*)?)#([1-9]\d{0,4})", name.strip()):
        return matches(numbered[1], header)[int(numbered[2]) - 1 :][:1]
    return []


def position_of(name: str, header: Sequence[str], table: str, key: str) -> int:
    """The one column that `name` means. `key` is the setting that gave the name."""
    found = matches(name, header)
    if not found:
        names = [plain(cell)[:80] for cell in header if plain(cell)]
        advice = suggest(name, names).replace("The choices are", "Its columns are")
        advice += "" if name.isascii() else ENCODING_ADVICE
        raise DptostError(f'{table} has no column "{name}", which {key} names.', advice)
    if len(found) > 1:
        raise DptostError(
            f'{table} has {len(found)} columns named "{name}" (columns {listed(str(at + 1) for at in found)}).',
            f'In {key}, write "{name}#1" for the first of them, "{name}#2" for the second, and so on.',
        )
    return found[0]


def sheet_named(place: object, names: Sequence[str], sheet: str | int) -> int:
    """The index of the sheet, the file in an archive or R's data frame that `sheet` gives by name or by number."""
    if isinstance(sheet, int):
        found = [sheet - 1] if sheet <= len(names) else []
    else:
        found = [at for spelling in (str, fold) for at, name in enumerate(names) if spelling(name) == spelling(sheet)]
    if not found:
        raise DptostError(f'{place} has no sheet "{sheet}".', suggest(str(sheet), names))
    return found[0]


def find_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> tuple[int, int]:
    """The index of the header among a table's first rows, and how many of the `wanted` names it holds."""
    names = [{_loose(name), _loose(re.sub(r"#\d+$", "", name))} for name in wanted]
    held = []
    for row in rows[:SEARCHED_ROWS]:
        cells = set(map(_loose, row)) if names else set()
        held.append(sum(not cells.isdisjoint(name) for name in names))
        if names and held[-1] == len(names):
            break
    if max(held, default=0):
        return held.index(max(held)), max(held)
    # With no name to go by, the header is the first row that is as wordy as any.
    words = [sum(bool(re.search(r"[^\W\d]", cell)) for cell in row) for row in rows[:SEARCHED_ROWS]]
    return (words.index(max(words)) if words else 0), 0
