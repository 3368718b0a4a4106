"""Surveys the parts of an xlsb workbook, which are runs of records ([MS-XLSB] 2.1.4)."""

import struct
from collections.abc import Iterator
from zipfile import ZipFile

from perr.inputs.readers.excel.survey import Survey
from perr.inputs.readers.excel.xlsx_parts import open_part, part_name, related_parts

_ROW, _SHARED_CELL, _SHARED_TEXT, _SHEET = 0, 7, 19, 156
_CELLS_WITH_VALUES = range(2, 12)
_ERROR_CELLS = (3, 11)
_NOT_AVAILABLE = 0x2A


class XlsbParts:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        targets = related_parts(archive, "workbook.bin")
        self.sheets = []
        for kind, record in self._records("xl/workbook.bin"):
            if kind == _SHEET:
                link, rest = _text(record[8:])
                self.sheets.append((_text(rest)[0], targets.get(link, "")))
        self._text_sizes = []
        if "xl/sharedstrings.bin" in map(part_name, archive.namelist()):
            texts = self._records("xl/sharedStrings.bin")
            self._text_sizes = [len(record) for kind, record in texts if kind == _SHARED_TEXT]

    def survey(self, sheet_part: str) -> Survey:
        survey, row = Survey(), 1
        for kind, record in self._records(sheet_part):
            if kind == _ROW:
                row = _number(record) + 1
            elif kind in _CELLS_WITH_VALUES:
                survey.add(row, column := _number(record))
                if kind == _SHARED_CELL:
                    survey.text_size += self._text_sizes[_number(record, 8)]
                elif kind in _ERROR_CELLS:
                    survey.errors.setdefault(row, {})[column] = "#N/A" if record[8] == _NOT_AVAILABLE else "#VALUE!"
        return survey

    def _records(self, name: str) -> Iterator[tuple[int, bytes]]:
        with open_part(self._archive, name) as part:
            data, at = part.read(), 0
        while at < len(data):
            kind, at = _short_number(data, at, 2)
            size, at = _short_number(data, at, 4)
            yield kind, data[at : at + size]
            at += size


def _short_number(data: bytes, at: int, most_bytes: int) -> tuple[int, int]:
    """Seven bits to a byte, whose top bit says that another follows."""
    number = 0
    for k in range(most_bytes):
        number |= (data[at + k] & 0x7F) << 7 * k
        if data[at + k] < 0x80:
            break
    return number, at + k + 1


def _number(record: bytes, at: int = 0) -> int:
    return int(struct.unpack_from("<I", record, at)[0])


def _text(data: bytes) -> tuple[str, bytes]:
    """The text that starts the data, and what follows it."""
    letters = _number(data)
    end = 4 if letters == 2**32 - 1 else 4 + 2 * letters  # The largest count stands for no text.
    return data[4:end].decode("utf-16-le"), data[end:]
