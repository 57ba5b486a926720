"""A first dataset file for a table, guessed from its column names and first rows."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from dptost.errors import DptostError
from dptost.text import MAX_NAME, printable
from dptost_site.dataset.codes import MISSING, NEEDLESS_ENDING, code_of
from dptost_site.dataset.column import Column
from dptost_site.tables.header import fold, plain
from dptost_site.tables.opening import open_table
from dptost_site.tables.source import Source
from dptost_site.tables.table import Table

_SAMPLED_CELLS = 2_000_000
_MOST_ARMS = 12

# Each list is in order of trust, and is searched in names that are lower-case words joined by underscores.
_ID_NAMES = (
    r"^usubjid$",
    r"^(record|patient|pat|pt|subject|subj|participant|person|case)_?(id|no|nr|num|number)?$|^(id|pid|pidnum|mrn)$",
    r"^(?!site|cent|hospital|visit|event).*_id$",
)
_ARM_NAMES = (
    r"^(study_|treatment_|trial_)?arms?$|^trt(01)?p$",
    r"^(treatment_|study_)?(group|treatment|allocation|trt|tx|rx|treat|intervention)$",
    r"(^|_)(arm|trt|treat|alloc|rand)",
)
_OUTCOME_NAMES = r"outcome|endpoint|response|result|score|^aval$|^chg$"
_NOT_OUTCOMES = r"^(site|centre|center|clinic|hospital)(_?(id|no|nr))?$|^redcap_|_complete$|(^|_|subj|study)id$"
_YES, _NO = {"1", "y", "yes", "checked", "ja", "oui", "si", "sí"}, {"0", "n", "no", "unchecked", "nein", "non"}


@dataclass(frozen=True)
class _Profile:
    column: str  # as a dataset file names it
    key: str
    values: Mapping[str, str]  # a few, by code: each as it is written, or its label
    numeric: bool
    unique: bool
    blanks: bool


def draft(path: Path, source: str, sheet: str | None = None) -> str:
    """The text of a dataset file whose `source` is written as given. It holds codes, but no patient's value."""
    with open_table(Source(path, sheet=sheet)) as table:
        profiles = list(_profiles(table))
    if len(profiles) < 2:
        raise DptostError(f"{table.name} has no header with two or more columns.", "A dataset needs arm and outcome.")
    patient = _named(profiles, _ID_NAMES) or (profiles[0] if profiles[0].unique else None)
    few = [each for each in profiles if each is not patient and 1 <= len(each.values) <= _MOST_ARMS and not each.unique]
    arm = _named(few, _ARM_NAMES) or _named([each for each in profiles if len(each.values) <= _MOST_ARMS], _ARM_NAMES)
    others = [each for each in profiles if each is not patient and each is not arm]
    lines = [
        "# A draft, guessed from the table's first rows. Correct it, then run `dptost-site check` on it.",
        "",
        "# Studies ask for datasets, arms and outcomes by name, so all sites must use the same names.",
        _line("name", printable(plain(path.stem))[:MAX_NAME].strip() or "dataset"),
        _line("source", source),
        *([_line("sheet", table.sheet)] if table.sheet else []),
        "",
        "# The column that names each patient. The privacy guarantee needs one row for each.",
        _line("id", patient.column) if patient else '# id = "patient_id"',
        "# Some ids repeat in this table. Keep one row for each patient, as in:"
        if patient and not patient.unique
        else "# To keep only some rows:",
        "# where = { visit = 24 }",
        "",
        "# The total privacy loss (epsilon) that all studies together may ever spend on these patients.",
        "budget = 1",
        '# "manual": each study waits for your approval. "auto": the budget alone decides.',
        'approval = "manual"',
        "",
        *_arm_lines(arm),
        "",
        "# Only outcomes declared here can ever be asked for. Keep those of the protocol, and delete the rest.",
        '# In any outcome, missing = [-99, "ND"] lists further codes for "missing".',
        '# In a number column, recode = { "<50" = 25 } says what a piece of text stands for.',
        *_outcome_lines(others),
    ]
    return "\n".join(lines) + "\n"


def _profiles(table: Table) -> Iterator[_Profile]:
    positions = [position for position, name in enumerate(table.header) if plain(name)]
    if not positions:
        return
    batch = next(table.batches(positions), None)
    totals, seen = Counter(map(plain, table.header)), Counter[str]()
    keys = Counter[str]()
    for position in positions:
        name = plain(table.header[position])
        seen[name] += 1
        key = re.sub(r"\W+", "_", fold(name)).strip("_")[:60] or "column"
        keys[key] += 1
        cells = batch.columns[position].head(_SAMPLED_CELLS // len(positions)) if batch else pl.Series()
        text = cells.cast(pl.String).fill_null("").str.strip_chars().str.replace(NEEDLESS_ENDING, "${1}${2}")
        observed = text.filter(~text.str.to_lowercase().is_in(sorted(MISSING)))
        labels = Column(table, position).labels
        distinct = observed.unique(maintain_order=True)
        yield _Profile(
            column=f"{name}#{seen[name]}" if totals[name] > 1 else name,
            key=key if keys[key] == 1 else f"{key}_{keys[key]}",
            values={code_of(value): labels.get(code_of(value), value) for value in distinct.head(50).sort()},
            numeric=len(observed) > 0
            and observed.str.contains(r"^[-+−]?[\d.,' ]*\d(e\S+)?$").sum() >= 0.8 * len(observed),
            unique=len(distinct) == len(text) > 0,
            blanks=bool((text == "").any()),
        )


def _named(profiles: Sequence[_Profile], patterns: Sequence[str]) -> _Profile | None:
    return next((each for pattern in patterns for each in profiles if re.search(pattern, each.key)), None)


def _arm_lines(arm: _Profile | None) -> Iterator[str]:
    yield "[arm]"
    yield _line("column", arm.column) if arm else 'column = "the column that holds the arm"'
    yield "# On the left, the table's codes. On the right, the arms' names in the study."
    yield "# List every arm of the protocol, even one with no patient here, or its absence would give that away."
    yield "[arm.values]"
    for code, name in (arm.values if arm and arm.values else {"1": "treatment", "2": "control"}).items():
        yield _line(plain(name) if code_of(name) == code else code, printable(plain(name))[:MAX_NAME].strip() or code)


def _outcome_lines(profiles: Sequence[_Profile]) -> Iterator[str]:
    """Offering a column is the steward's decision, so all but the likeliest one are commented out."""
    usable = [(each, keys) for each in profiles if not re.search(_NOT_OUTCOMES, each.key) and (keys := _keys(each))]
    likeliest = _named([each for each, _ in usable], [_OUTCOME_NAMES, ""])
    if not usable:
        yield '\n[outcomes.name_in_the_study]\ncolumn = "the column that holds the outcome"'
    for each, keys in sorted(usable, key=lambda pair: pair[0] is not likeliest):
        yield ""
        header = f"[outcomes.{_key(each.key)}]"
        yield from (line if each is likeliest else f"# {line}" for line in (header, *keys))


def _keys(profile: _Profile) -> list[str]:
    """The keys of an outcome on this column, or none if it holds neither numbers nor yes and no."""
    column = _line("column", profile.column)
    answers = [value for value in profile.values.values() if code_of(value) in _YES | _NO]
    if not answers or len(answers) < len(profile.values):
        return [column] if profile.numeric else []
    digits = all(value.isdigit() for value in answers)
    yes, no = ([value for value in answers if code_of(value) in side] for side in (_YES, _NO))
    hint = '  # a blank counts as missing; add "" here if it means no' if profile.blanks else ""
    return [
        column,
        f"yes = {_list(yes or ['1' if digits else 'Y'])}",
        f"no = {_list(no or ['0' if digits else 'N'])}{hint}",
    ]


def _list(values: Sequence[str]) -> str:
    return f"[{', '.join(value if value in ('0', '1') else _quoted(value) for value in values)}]"


def _line(key: str, value: str) -> str:
    return f"{_key(key)} = {_quoted(value)}"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _quoted(key)


def _quoted(text: str) -> str:
    """A TOML string in which nothing can end the line or move a terminal's cursor."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(char if printable(char) == char else f"\\U{ord(char):08x}" for char in escaped) + '"'
