"""Excel workbooks (xlsx)."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any, BinaryIO

from perr.cohort.parsing import cells
from perr.cohort.parsing.names import TIME_FIELDS, letters_of, printable
from perr.cohort.readers.rows import Header, RowCollector, TextRow, find_header, no_header
from perr.cohort.table import BYTES_PER_CELL, TableBuilder
from perr.limits import MIB

_LAST_ROW = 2**20
_MAX_SHEETS = 200
# openpyxl streams sheets, but holds other parts as Python objects this many times their size.
_GROWTH_OF_STRINGS, _GROWTH_OF_OTHER_XML = 8, 100
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_FORMULA_WITHOUT_VALUE = re.compile(
    rb'<c r="([A-Z]{1,3})(\d+)"(?![^<>]*t="str")[^<>]*><f[^<>]*(?:/>|>[^<>]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def read_workbook(stream: BinaryIO, builder: TableBuilder) -> None:
    import openpyxl

    _check_archive(stream, builder)
    overflow = None
    workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    try:
        sheet, header = _choose_sheet(workbook.worksheets, builder)
        builder.details["sheet"] = printable(sheet.title)
        builder.start(header.cells, header.row)
        _check_formulas(sheet, header.row, builder)
        collector = RowCollector(builder)
        times = [k for k, column in enumerate(builder.columns) if column.role in TIME_FIELDS]
        for number, row in _rows(sheet, builder, times):
            if number > header.row:
                collector.add(number, row[: collector.width])
                if not overflow and any(map(str.strip, row[collector.width :])):
                    overflow = builder.place(number)
        collector.finish()
    finally:
        workbook.close()
    if overflow:
        message = f"Cells to the right of the last header were left out, first at {overflow.where}."
        builder.inspection.warn("columns_ignored", message)


def _check_archive(stream: BinaryIO, builder: TableBuilder) -> None:
    # zipfile never gives more than a part's declared size, so these sizes can be trusted.
    with zipfile.ZipFile(stream) as archive:
        parts = archive.infolist()
    builder.check_size(sum(part.file_size for part in parts))
    for part in parts:
        builder.check_compression(part.file_size, part.compress_size, harmless=2 * MIB)
        if part.filename.lower().endswith("sharedstrings.xml"):
            builder.check_size(part.file_size * _GROWTH_OF_STRINGS)
        elif part.filename.endswith(("styles.xml", "workbook.xml", ".rels", "[Content_Types].xml")):
            builder.check_size(max(0, part.file_size - MIB) * _GROWTH_OF_OTHER_XML)
    if not any(part.filename.startswith("xl/") and part.filename.endswith(".xml") for part in parts):
        raise builder.place().refusal("is a zip archive but no xlsx workbook; unpack it, or save it as xlsx")


def _choose_sheet(sheets: list[Any], builder: TableBuilder) -> tuple[Any, Header]:
    layout = builder.layout
    option = f"the format option `sheets.{layout.table}`"
    if layout.sheet is not None:
        sheets = [sheet for sheet in sheets if sheet.title.strip().lower() == layout.sheet.strip().lower()]
        if not sheets:
            raise builder.place().refusal(f"has no sheet `{printable(layout.sheet)}`, which {option} names")
    if len(sheets) > _MAX_SHEETS:
        raise builder.place().refusal(f"has more than {_MAX_SHEETS} sheets; save the table by itself")
    found = [(sheet, header) for sheet in sheets if (header := find_header(_rows(sheet, builder), layout))]
    if not found:
        raise no_header(builder)
    complete = [item for item in found if item[1].complete]
    fitting = [item for item in complete if letters_of(item[0].title) == letters_of(layout.table)] or complete
    if len(fitting) > 1:
        remedy = f"choose one with {option}" if layout.mappable else "keep one"
        raise builder.place().refusal(f"has {len(fitting)} sheets that could be the {layout.table}; {remedy}")
    return fitting[0] if fitting else max(found, key=lambda item: item[1].known)


def _check_formulas(sheet: Any, header_row: int, builder: TableBuilder) -> None:
    """A program that writes formulas may leave out their values, and openpyxl then gives an empty cell."""
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as xml:
        tail = b""
        while block := xml.read(MIB):
            for letters, row in _FORMULA_WITHOUT_VALUE.findall(tail + block) if b"<f" in tail + block else []:
                column = column_index_from_string(letters.decode()) - 1
                if column in builder.wanted and int(row) > header_row:
                    detail = "is a formula with no stored value; open the workbook in a spreadsheet and save it"
                    raise builder.place(int(row), column).refusal(detail)
            tail = block[-10_000:]


def _rows(sheet: Any, builder: TableBuilder, time_columns: Sequence[int] = ()) -> Iterator[TextRow]:
    sheet.reset_dimensions()  # Some programs declare too few rows, and openpyxl would stop there.
    seen = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        seen += len(values)
        builder.check_size(seen * BYTES_PER_CELL)
        if number > _LAST_ROW:
            raise builder.place().refusal("has more rows than a sheet can hold; save the table as CSV")
        if values.count(None) < len(values):
            row = [_text(value) for value in values]
            for k in time_columns:
                if k < len(row) and isinstance(values[k], float) and _LIKE_THOUSANDS.fullmatch(row[k]):
                    row[k] += "0"  # The text 1.234 may mean 1234, but the number does not.
            yield number, row


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return cells.number_text(value)
    if isinstance(value, date):
        return value.isoformat()[:10]
    return str(value)
