"""Surveys the XML parts of an xlsx workbook."""

import posixpath
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import IO
from xml.etree.ElementTree import Element, iterparse, parse
from zipfile import ZipFile

from perr.inputs.readers.excel.survey import LAST_ROW, Survey, TooManyRowsError

_EXACT_DIGITS = 15


def open_part(archive: ZipFile, name: str) -> IO[bytes]:
    """Names of parts are blind to letter case, and some programs write them with backslashes."""
    return archive.open({part_name(each): each for each in archive.namelist()}[part_name(name)])


def part_name(name: str) -> str:
    return posixpath.normpath(name.replace("\\", "/").lower()).lstrip("/")


def related_parts(archive: ZipFile, workbook: str) -> dict[str, str]:
    """The part that each of the workbook's relationship ids points to."""
    with open_part(archive, f"xl/_rels/{workbook}.rels") as part:
        targets = {link.get("Id", ""): link.get("Target", "") for link in parse(part).getroot()}
    return {
        name: target if target.startswith("xl/") else posixpath.join("xl", target) for name, target in targets.items()
    }


class XlsxParts:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        with open_part(archive, "xl/workbook.xml") as part:
            elements = [(_local(each.tag), _attributes(each)) for each in parse(part).iter()]
        targets = related_parts(archive, "workbook.xml")
        self.sheets = [
            (found["name"], targets.get(found.get("id", ""), "")) for tag, found in elements if tag == "sheet"
        ]
        # A program that cannot calculate stores 0 for each formula, and asks Excel to calculate on opening.
        self._zeros_are_placeholders = any(found.get("fullCalcOnLoad") in ("1", "true") for _, found in elements)
        self._text_sizes = []
        if "xl/sharedstrings.xml" in map(part_name, archive.namelist()):
            with open_part(archive, "xl/sharedStrings.xml") as part:
                self._text_sizes = [sum(map(len, text.itertext())) for text in _each(part, "si")]

    def survey(self, sheet_part: str) -> Survey:
        survey = Survey()
        zeros: dict[int, list[int]] = defaultdict(list)
        calculated = set()
        with open_part(self._archive, sheet_part) as part:
            for row, column, cell in _cells(part):
                survey.add(row, column)
                kind, value, is_formula = cell.get("t"), "", False
                for child in cell:
                    if (tag := _local(child.tag)) == "v":
                        value = child.text or ""
                    is_formula |= tag == "f"
                if kind == "s":
                    survey.text_size += self._text_sizes[int(value or 0)]
                elif kind == "e":
                    survey.errors.setdefault(row, {})[column] = value
                elif kind in (None, "n"):
                    survey.has_long_numbers |= len(value) > _EXACT_DIGITS and value.lstrip("-").isdigit()
                    survey.has_negative_numbers |= value.startswith("-")
                if is_formula and not value and kind not in ("str", "inlineStr"):
                    survey.uncalculated.setdefault(column, []).append(row)
                elif is_formula and value == "0" and self._zeros_are_placeholders:
                    zeros[column].append(row)
                elif is_formula:
                    calculated.add(column)
        for column in zeros.keys() - calculated:
            survey.uncalculated.setdefault(column, []).extend(zeros[column])
        return survey


def _cells(part: IO[bytes]) -> Iterator[tuple[int, int, Element]]:
    """Those that hold anything. A row or a cell with no address follows the one before."""
    row, cells = 0, []
    for _, element in iterparse(part):
        tag = _local(element.tag)
        if tag == "c":
            cells.append(element)
        elif tag == "row":
            row, column = int(float(element.get("r", row + 1))), -1
            if row > LAST_ROW:
                raise TooManyRowsError
            for cell in cells:
                own_row, column = row, column + 1
                if address := cell.get("r"):
                    letters = address.rstrip("0123456789")
                    own_row, column = int(address[len(letters) :]), _column_of(letters)
                if len(cell):
                    yield own_row, column, cell
            cells.clear()
            element.clear()
    if cells:
        raise ValueError("a cell stands outside any row")


def _each(part: IO[bytes], tag: str) -> Iterator[Element]:
    for _, element in iterparse(part):
        if _local(element.tag) == tag:
            yield element
            element.clear()


@lru_cache(maxsize=2**14)
def _column_of(letters: str) -> int:
    from openpyxl.utils import column_index_from_string

    return column_index_from_string(letters) - 1


@lru_cache(maxsize=256)
def _local(name: str) -> str:
    """Without its namespace, which differs in Strict workbooks."""
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.items()}
