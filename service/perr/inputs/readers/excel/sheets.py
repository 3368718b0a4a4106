"""The cells of a workbook's sheets. calamine reads them, or else openpyxl, which holds one row at a time."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import time
from typing import Any, BinaryIO
from zipfile import ZipFile

from perr.errors import TooLargeError
from perr.inputs.readers.excel.survey import Survey, TooManyRowsError
from perr.inputs.readers.excel.xlsb_parts import XlsbParts
from perr.inputs.readers.excel.xlsx_parts import XlsxParts, part_name
from perr.inputs.table import BYTES_PER_CELL, TableBuilder
from perr.limits import MIB

_MOST_IN_MEMORY = 512 * MIB
_MOST_BYTES_PER_VALUE = 1000  # Of a sheet too large for that, which only calamine can read
# Sheets are streamed, but other parts are held as objects this many times their size.
_GROWTH_OF_STRINGS, _GROWTH_OF_OTHER_PARTS = 8, 100


class Sheets:
    def __init__(self, stream: BinaryIO, archive: ZipFile, builder: TableBuilder) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum

        self._stream, self._builder = stream, builder
        _check_archive(archive, builder)
        is_binary = "xl/workbook.bin" in map(part_name, archive.namelist())
        self._parts = XlsbParts(archive) if is_binary else XlsxParts(archive)
        self._part_of = dict(self._parts.sheets)
        if len(self._part_of) < len(self._parts.sheets):
            raise ValueError("two sheets have one name")
        stream.seek(0)
        self._workbook = CalamineWorkbook.from_filelike(stream)
        self.names = [sheet.name for sheet in self._workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self._surveys: dict[str, Survey] = {}
        self._last_read: Any = None

    def survey(self, name: str) -> Survey:
        if name not in self._surveys:
            try:
                self._surveys[name] = self._parts.survey(self._part_of[name])
            except TooManyRowsError:
                raise self._builder.place().refusal("has more rows than a sheet can hold; save it as CSV") from None
        return self._surveys[name]

    def rows(self, name: str) -> Iterator[tuple[int, Sequence[object]]]:
        """Each with its number, and from the first column on."""
        survey = self.survey(name)
        if isinstance(self._parts, XlsxParts) and (survey.memory > _MOST_IN_MEMORY or survey.has_long_numbers):
            return self._streamed(name)
        self._builder.check_size(survey.memory)
        if survey.memory > max(_MOST_IN_MEMORY, _MOST_BYTES_PER_VALUE * survey.values):
            raise TooLargeError(f"{self._builder.file} has cells far from its table, or huge texts. Save it as xlsx.")
        if survey.has_negative_numbers and any(time in map(type, row) for _, row in self._held(name, survey)):
            return self._streamed(name)
        return self._held(name, survey)

    def _held(self, name: str, survey: Survey) -> Iterator[tuple[int, Sequence[object]]]:
        if self._last_read is None or self._last_read.name != name:
            self._last_read = None  # Free it first.
            self._last_read = self._workbook.get_sheet_by_name(name)
        sheet = self._last_read
        if sheet.start is None:
            return
        for number, values in enumerate(sheet.iter_rows(), 1):
            # calamine gives the empty rows above the first cell, but not the empty columns to its left.
            row: list[object] = [""] * (sheet.end[1] + 1 - len(values)) + values
            for column, error in survey.errors.get(number, {}).items():
                row[column] = error
            yield number, row

    def _streamed(self, name: str) -> Iterator[tuple[int, Sequence[object]]]:
        import openpyxl

        with closing(
            openpyxl.load_workbook(self._stream, read_only=True, data_only=True, keep_links=False)
        ) as workbook:
            sheet: Any = workbook[name]
            sheet.reset_dimensions()  # Some programs declare too few rows, and openpyxl would stop there.
            seen = 0
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                seen += len(values)
                self._builder.check_size(seen * BYTES_PER_CELL)
                yield number, values


def _check_archive(archive: ZipFile, builder: TableBuilder) -> None:
    # zipfile never gives more than a part's declared size, so these sizes can be trusted.
    parts = {part_name(part.filename): part for part in archive.infolist()}
    builder.check_size(sum(part.file_size for part in archive.infolist()))
    for name, part in parts.items():
        builder.check_compression(part.file_size, part.compress_size, harmless=2 * MIB)
        stem = name.removesuffix(".xml").removesuffix(".bin")
        if stem.endswith("sharedstrings"):
            builder.check_size(part.file_size * _GROWTH_OF_STRINGS)
        elif stem.endswith(("styles", "workbook", ".rels", "[content_types]")):
            builder.check_size(max(0, part.file_size - MIB) * _GROWTH_OF_OTHER_PARTS)
    if ("xl/workbook.xml" in parts) == ("xl/workbook.bin" in parts):
        raise builder.place().refusal("is a zip archive but no Excel workbook; unpack it, or save it as xlsx")
    # calamine unpacks a part to its real end. A false size fails the checksum here.
    if len(parts) < len(archive.infolist()) or archive.testzip():
        raise ValueError("a part is damaged or repeated")
