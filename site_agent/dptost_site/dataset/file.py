"""The dataset file: where the table is, what its columns mean, and what the site allows."""

import codecs
import datetime
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

import pydantic

from dptost import epsilon
from dptost.errors import InputError, in_file, under_key
from dptost.request import Mechanism
from dptost.text import check_name, check_names, tidy
from dptost.toml_file import Exact, Name, Number, Table, read_toml, validate
from dptost_site.dataset.codes import code_of, shown
from dptost_site.tables.source import Source
from dptost_site.terms import Declared, SharedNoiseTerms, Terms

MAX_ARMS = 255  # a snapshot keeps the arm in one byte
MAX_OUTCOMES = 1000


@dataclass(frozen=True)
class OutcomeColumn:
    name: str
    column: str
    meanings: Mapping[str, float]  # by code: 1 for yes, 0 for no, NaN for missing, or the number that text stands for
    decimal: Literal[".", ","] | None = None


@dataclass(frozen=True)
class Dataset:
    terms: Terms
    source: Source
    arm_column: str
    arm_codes: Mapping[str, int]  # an index into `terms.arms`
    outcomes: tuple[OutcomeColumn, ...]
    id_columns: tuple[str, ...] = ()
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # each column's values, as they were written


def _code(value: object) -> str:
    if not isinstance(value, str | int | Decimal | datetime.date):
        raise ValueError("must be a number or text")
    return str(value)


def _sheet(value: object) -> str | int:
    if isinstance(value, str) or (type(value) is int and value >= 1):
        return value
    raise ValueError("must be a sheet's name, or its number from 1")


def _undotted(table: Any) -> Any:
    """TOML reads the bare keys `0.5` and `visit.no` as nested tables."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        nested = _undotted(value) if isinstance(value, dict) and value else None
        flat |= {f"{key}.{inner}": leaf for inner, leaf in nested.items()} if nested else {key: value}
    return flat


_ONE_OR_MORE = pydantic.BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_UNDOTTED = pydantic.BeforeValidator(_undotted)
_Codes = Annotated[list[Annotated[str, pydantic.PlainValidator(_code)]], _ONE_OR_MORE]


class _ArmTable(Table):
    column: str
    values: Annotated[dict[str, Name], _UNDOTTED]


class _OutcomeTable(Table):
    column: str
    yes: _Codes | None = None
    no: _Codes | None = None
    missing: _Codes | None = None
    recode: Annotated[dict[str, Number], _UNDOTTED] | None = None
    decimal: Literal[".", ","] | None = None


class _SharedNoiseTable(Table):
    roster: Annotated[list[str], _ONE_OR_MORE]
    least_colluders: pydantic.StrictInt
    least_quorum: pydantic.StrictInt | None = None


class _DatasetTable(Table):
    name: Name
    source: str | None = None
    budget: Exact
    arm: _ArmTable
    outcomes: dict[str, _OutcomeTable]
    id: Annotated[list[str], _ONE_OR_MORE] | None = None
    where: Annotated[dict[str, _Codes], _UNDOTTED] | None = None
    sheet: Annotated[str | int, pydantic.PlainValidator(_sheet)] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    short_rows: pydantic.StrictBool = False
    query: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    cohort: Name | None = None
    approval: Literal["manual", "auto"] = "manual"
    study_cap: Exact | None = None
    mechanisms: Annotated[list[Mechanism], _ONE_OR_MORE] | None = None
    shared_noise: _SharedNoiseTable | None = None


def load_dataset(path: Path, data: Path | None = None) -> Dataset:
    """Read a dataset file, and none of its data. `data` replaces its `source`."""
    content = read_toml(path)
    with in_file(path):
        _check_placement(content)
        table = validate(_DatasetTable, content)
        terms = _terms(table)
        arms = ((code, terms.arms.index(arm)) for code, arm in table.arm.values.items())
        for key, values in (("id", table.id), *((f"where.{name}", kept) for name, kept in (table.where or {}).items())):
            if values == []:
                raise InputError(key, "is an empty list.", "Fill it in, or remove it.")
        return Dataset(
            terms=terms,
            source=_source(table, path.parent, data),
            arm_column=table.arm.column,
            arm_codes={code: int(arm) for code, arm in _meanings("arm.values", arms).items()},
            outcomes=tuple(_outcome(tidy(name), keys, table.decimal) for name, keys in table.outcomes.items()),
            id_columns=tuple(table.id or ()),
            where={column: tuple(values) for column, values in (table.where or {}).items()},
        )


def _check_placement(content: Mapping[str, Any]) -> None:
    """A line added at the end of the file lands in its last table."""
    outcomes = content.get("outcomes")
    tables = {f"outcomes.{name}": keys for name, keys in outcomes.items()} if isinstance(outcomes, dict) else {}
    for place, keys in (tables | {name: content.get(name) for name in ("arm", "shared_noise")}).items():
        for key in keys if isinstance(keys, dict) else ():
            if key in _DatasetTable.model_fields and key not in _OutcomeTable.model_fields:
                raise InputError(f"{place}.{key}", "belongs to the whole dataset.", "Move it above the first [table].")


def _terms(table: _DatasetTable) -> Terms:
    cohort = table.name if table.cohort is None else table.cohort
    arms = tuple(dict.fromkeys(table.arm.values.values()))
    check_name("name", table.name)
    check_name("cohort", cohort)
    for key, names, limit in (("arm.values", arms, MAX_ARMS), ("outcomes", table.outcomes, MAX_OUTCOMES)):
        if not 1 <= len(names) <= limit:
            raise InputError(key, f"has {len(names)} entries, but a dataset takes 1 to {limit}.")
        check_names(key, map(tidy, names))
    if table.mechanisms == []:
        raise InputError("mechanisms", "is an empty list, which would refuse every study.", 'Try ["sums"].')
    return Terms(
        name=table.name,
        cohort=cohort,
        budget=epsilon.parse(table.budget, "budget", zero=True),
        arms=arms,
        outcomes={
            tidy(name): Declared("mean" if keys.yes is None else "proportion") for name, keys in table.outcomes.items()
        },
        approval=table.approval,
        study_cap=None if table.study_cap is None else epsilon.parse(table.study_cap, "study_cap"),
        mechanisms=tuple(dict.fromkeys(table.mechanisms or ["sums"])),
        shared_noise=None if table.shared_noise is None else _shared_noise(table.shared_noise),
    )


def _shared_noise(table: _SharedNoiseTable) -> SharedNoiseTerms:
    rosters = [re.sub(r"[\s:]", "", roster).lower() for roster in table.roster]
    if not rosters or not all(re.fullmatch(r"[0-9a-f]{64}", roster) for roster in rosters):
        raise InputError(
            "shared_noise.roster",
            "must be a SHA-256 fingerprint of 64 hexadecimal digits, or a list of them.",
            "Copy the whole fingerprint that the stewards have compared.",
        )
    if table.least_colluders < 0:
        raise InputError("shared_noise.least_colluders", f"is {table.least_colluders}, but must be 0 or more.")
    if table.least_quorum is not None and table.least_quorum < 2:
        advice = "Leave it out to require the whole roster."
        raise InputError("shared_noise.least_quorum", f"is {table.least_quorum}, but must be 2 or more.", advice)
    return SharedNoiseTerms(tuple(dict.fromkeys(rosters)), table.least_colluders, table.least_quorum)


def _outcome(name: str, table: _OutcomeTable, decimal: Literal[".", ","] | None) -> OutcomeColumn:
    with under_key(f"outcomes.{name}"):
        if table.yes is not None or table.no is not None:
            for key in ("yes", "no"):
                if not getattr(table, key):
                    advice = 'A yes-or-no outcome lists both. Write no = [""] if a blank means no.'
                    raise InputError(key, "is missing or empty.", advice)
            for key in ("recode", "decimal"):
                if getattr(table, key) is not None:
                    raise InputError(key, "applies to numbers only.", "List the codes under yes, no or missing.")
        for text, number in (table.recode or {}).items():
            if not math.isfinite(number):
                raise InputError(f"recode.{text}", "must be a finite number.", "List the text under missing instead.")
        listed = ((table.yes, 1.0), (table.no, 0.0), (table.missing, math.nan))
        pairs = [(code, meaning) for codes, meaning in listed for code in codes or ()]
        meanings = _meanings("", [*pairs, *(table.recode or {}).items()])
        return OutcomeColumn(name, table.column, meanings, table.decimal or decimal)


def _meanings(key: str, pairs: Iterable[tuple[str, float]]) -> dict[str, float]:
    meanings: dict[str, float] = {}
    for written, meaning in pairs:
        if meanings.setdefault(code_of(written), meaning) not in (meaning,):  # `in` finds NaN by identity
            advice = "Codes match whatever their padding or letter case, and 1 matches 1.0. Give each one meaning."
            raise InputError(key, f"gives two meanings to {shown(written)}.", advice)
    return meanings


def _source(table: _DatasetTable, folder: Path, data: Path | None) -> Source:
    location: Path | str
    if data is not None:
        location = data
    elif not (written := (table.source or "").strip()):
        raise InputError("source", "is missing.", 'Name the table, as in source = "export.csv".')
    elif re.match(r"[\w+]{2,}://", written):
        location = _database(written, folder, table.query)
    else:
        location = _path("source", written, folder)
    if table.password_env is not None and table.password_file is not None:
        raise InputError("password_env", "and password_file are both set.", "Keep one.")
    return Source(
        location=location,
        sheet=table.sheet,
        encoding=None if table.encoding is None else _encoding(table.encoding),
        short_rows=table.short_rows,
        query=table.query,
        password_env=table.password_env,
        password_file=None if table.password_file is None else _path("password_file", table.password_file, folder),
    )


def _database(url: str, folder: Path, query: str | None) -> Path | str:
    if re.match(r"(?i)(https?|s?ftp|s3|file)://", url):
        raise InputError("source", "must be a file's path or a database's URL.", "Download the file first.")
    if re.search(r"(?i)://[^/:]*:.*@|([?&;]|%3B)(password|passwd|pwd)(=|%3D)", url):
        advice = "Take it out, and name its place with password_env or password_file."
        raise InputError("source", "holds a password, which does not belong in a dataset file.", advice)
    if not (query or "").strip():
        raise InputError("query", "is missing.", 'A database needs one, as in query = "SELECT * FROM patients".')
    if sqlite := re.fullmatch(r"sqlite(?:\+pysqlite)?:///(.+)", url):
        return _path("source", sqlite[1], folder)
    return url


def _path(key: str, written: str, folder: Path) -> Path:
    if re.search(r"[\x00-\x1f]", written):
        raise InputError(key, "holds a control character.", "Put a Windows path in single quotes.")
    path = Path(written)
    return folder / (path.expanduser() if path.parts[:1] == ("~",) else path)


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError("encoding", f'is "{name}", which is not known.', 'Try "cp1250" or "shift_jis".') from None
