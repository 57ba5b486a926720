"""What fastexcel does not tell about an .xlsx sheet: its extent, and the cells that it reads as blank but are not."""

import html
import posixpath
import re
import zipfile
from collections import defaultdict
from xml.etree import ElementTree

from dptost_site.tables.source import check_size

MAX_CELLS = 30_000_000  # fastexcel holds the whole rectangle, blanks included

_CELL = rb"<(?:\w+:)?c\s"
_PLACE = rb"""\br=["']([A-Z]{1,3})(\d{1,9})["']"""


def sheet_xml(archive: zipfile.ZipFile, index: int) -> bytes:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).findall("{*}sheets/{*}sheet")
    link = next(value for key, value in sheets[index].items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return archive.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))


def check_extent(name: str, xml: bytes) -> None:
    """One stray cell in the far corner of a small file would otherwise ask for hundreds of gigabytes."""
    if last := re.match(rb"(?s).*" + _CELL + rb"[^>]*?" + _PLACE + rb"[^>]*(?<!/)>", xml):
        wide = {found[1] for found in re.finditer(rb"""r=["']([A-Z]{2,3})\d[^>]*(?<!/)>""", xml)}
        columns = max(map(_position, wide), default=25) + 1
        check_size(name, int(last[2]) * columns, MAX_CELLS, "cells between A1 and its last row and column")


def unread_cells(xml: bytes) -> dict[int, dict[int, str]]:
    """By column and row, both from 0: errors such as #DIV/0!, and formulas that were saved with no result."""
    found: dict[int, dict[int, str]] = defaultdict(dict)
    has_formulas = re.search(rb"[<:]f[ >]", xml)
    if not has_formulas and b't="e"' not in xml and b"t='e'" not in xml:
        return found
    for cell in re.finditer(rb"(?s)" + _CELL + rb"([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", xml):
        attributes, content = cell.groups()
        kind = re.search(rb"""\bt=["'](\w+)""", attributes)
        result = re.search(rb"[<:]v>([^<\s][^<]*)<", content)
        if kind and kind[1] == b"e":
            text = html.unescape(result[1].decode(errors="replace")) if result else "#ERROR"
        elif not result and re.search(rb"[<:]f[ >]", content) and not (kind and kind[1] in (b"str", b"inlineStr")):
            text = "a formula with no saved result"
        else:
            continue
        if place := re.search(_PLACE, attributes):
            found[_position(place[1])][int(place[2]) - 1] = text
    return found


def _position(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1
