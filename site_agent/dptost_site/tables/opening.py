"""The reader for a source, chosen by its first bytes, since a file's extension may be wrong."""

import re
import stat
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from dptost.errors import DptostError
from dptost_site.tables.delimited import read_delimited
from dptost_site.tables.parquet import read_parquet
from dptost_site.tables.source import MAX_FILE_BYTES, Source, check_size
from dptost_site.tables.table import Table

_KINDS = {
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "SQLite": rb"SQLite format 3\0",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb"(?s).{0,200}SPSS PORT FILE",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
}
_UNREADABLE = {
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "is compressed. Unpack it first.",
    rb"\*\*COMPRESSED\*\*": "was made by SAS's PROC CPORT. Export it with the XPORT engine, or as .sas7bdat.",
    rb"(?i)(\xef\xbb\xbf)?\s*(<\?xml|<!doctype|<html|<table|%PDF|\[\s*\{|\{\s*\"[^\"]*\"\s*:)": (
        "is a web page, XML, JSON or PDF. Export the table as CSV, Excel or Parquet."
    ),
}


@contextmanager
def open_table(source: Source, wanted: Sequence[str] = ()) -> Iterator[Table]:
    """`wanted` names the columns in use, which show where the header is."""
    try:
        with _reader(source, wanted) as table:
            yield table
    except OSError as error:
        raise DptostError(f"Cannot read {source.location}: {error.strerror or error}.") from None


def _reader(source: Source, wanted: Sequence[str]) -> AbstractContextManager[Table]:
    path = source.location
    if not isinstance(path, Path) or (kind := _kind(path)) == "SQLite":
        return _database(source)
    check_size(path, path.stat().st_size, MAX_FILE_BYTES, "bytes")
    if kind == "text":
        return nullcontext(read_delimited(path, source, wanted))
    if kind == "Parquet":
        return nullcontext(read_parquet(path))
    if kind == "workbook":
        from dptost_site.tables.excel import read_excel

        _check_workbook(path)
        return nullcontext(read_excel(path, source.sheet, wanted))
    from dptost_site.tables.statistical import read_statistical

    return nullcontext(read_statistical(path, kind, source.encoding))


def _kind(path: Path) -> str:
    if not stat.S_ISREG(path.stat().st_mode):
        raise DptostError(f"{path} is not a regular file.", "Save the table as a file, and name that.")
    with path.open("rb") as file:
        head = file.read(512)
    for pattern, problem in _UNREADABLE.items():
        if re.match(pattern, head):
            raise DptostError(f"{path} {problem}")
    return next((kind for kind, pattern in _KINDS.items() if re.match(pattern, head)), "text")


def _check_workbook(path: Path) -> None:
    """Archives and locked workbooks start as workbooks do."""
    with path.open("rb") as file:
        if "EncryptedPackage".encode("utf-16-le") in file.read(1 << 16):
            raise DptostError(f"{path} is locked with a password.", "Save a copy without one.")
    try:
        with zipfile.ZipFile(path) as archive:
            if not {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                raise DptostError(f"{path} is compressed.", "Unpack it first.")
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return  # an old .xls, or damage that the reader will describe


def _database(source: Source) -> AbstractContextManager[Table]:
    if not source.query:
        advice = 'It needs a query in the dataset file, as in query = "SELECT * FROM patients".'
        raise DptostError(f"{source.location} is a database.", advice)
    try:
        from dptost_site.tables.sql import read_query
    except ImportError:
        raise DptostError("Reading a database needs the sql extra.", "Run pip install 'dptost[sql]'.") from None
    return read_query(source, source.query)
