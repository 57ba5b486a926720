"""Text in whatever encoding it was saved, as blocks of UTF-8."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from dptost.errors import DptostError

BLOCK_BYTES = 8 << 20
_LOOK_AHEAD = 4096

# The five bytes that Windows-1252 leaves undefined keep their Latin-1 meaning, as they do on Windows.
_WESTERN = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return _WESTERN[error.object[error.start]], error.start + 1


# Falling back byte by byte also reads a file that was pasted together from both encodings.
codecs.register_error("dptost-western", _as_western)


def utf8_blocks(path: Path, encoding: str | None) -> Iterator[bytes]:
    """The file's text, cut anywhere. A byte-order mark overrides `encoding`, and is left out."""
    with path.open("rb") as file:
        marked, skip = _marked(file.read(4096))
        file.seek(skip)
        name = marked or encoding or "utf-8"
        is_utf8 = codecs.lookup(name).name == "utf-8"
        errors = "dptost-western" if is_utf8 and (marked or not encoding) else "strict"
        decoder = codecs.getincrementaldecoder(name)(errors)
        try:
            while block := file.read(_block_size(file)):
                if is_utf8 and block.isascii() and not decoder.getstate()[0]:
                    yield block
                else:
                    yield decoder.decode(block).encode()
            yield decoder.decode(b"", final=True).encode()
        except UnicodeError:
            advice = "It may be cut short: export it again." if marked else "Correct `encoding` in the dataset file."
            raise DptostError(f"{path} is not valid {name} text.", advice) from None


def _block_size(file: BinaryIO) -> int:
    """A block that ends with a line, as it will if one ends nearby, need not be copied to cut it."""
    start = file.tell()
    file.seek(start + BLOCK_BYTES)
    beyond = file.read(min(_LOOK_AHEAD, BLOCK_BYTES // 8)).find(b"\n") + 1
    file.seek(start)
    return BLOCK_BYTES + beyond


def _marked(head: bytes) -> tuple[str | None, int]:
    """The encoding that the first bytes show, and the length of its mark."""
    for name in ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be"):
        if head.startswith(mark := "\ufeff".encode(name)):
            return name, len(mark)
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 8:
        return ("utf-16-le" if odd > even else "utf-16-be"), 0
    return None, 0
