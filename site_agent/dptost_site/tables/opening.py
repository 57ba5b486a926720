"""The reader for a source."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from dptost.errors import DptostError
from dptost_site.tables.delimited import read_delimited
from dptost_site.tables.source import Source
from dptost_site.tables.table import Table


@contextmanager
def open_table(source: Source, wanted: Sequence[str] = ()) -> Iterator[Table]:
    """`wanted` names the columns in use, which show where the header is."""
    path = Path(source.location)
    try:
        yield read_delimited(path, source, wanted)
    except OSError as error:
        raise DptostError(f"Cannot read {path}: {error.strerror}.") from None
