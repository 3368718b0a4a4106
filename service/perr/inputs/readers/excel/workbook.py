"""Finds the table in a workbook, and reads it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import BinaryIO
from zipfile import ZipFile

from perr.cohort.names import letters_of
from perr.errors import printable
from perr.inputs.parsing import cells
from perr.inputs.parsing.names import OPTIONAL_NUMBER_FIELDS, TIME_FIELDS
from perr.inputs.readers.excel.sheets import Sheets
from perr.inputs.readers.excel.survey import Survey
from perr.inputs.readers.rows import Header, RowCollector, TextRow, find_header, no_header
from perr.inputs.table import TableBuilder

_MAX_SHEETS = 200
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


@contextmanager
def _opened(stream: BinaryIO, builder: TableBuilder) -> Iterator[Sheets]:
    try:
        with ZipFile(stream) as archive:
            yield Sheets(stream, archive, builder)
    except BaseException as error:
        if type(error).__name__ == "PanicException":  # How calamine fails on some damaged files
            raise ValueError("damaged") from None
        raise


def read_workbook(stream: BinaryIO, builder: TableBuilder) -> None:
    with _opened(stream, builder) as sheets:
        _read(sheets, builder)


def sheet_names(stream: BinaryIO, builder: TableBuilder) -> list[str]:
    with _opened(stream, builder) as sheets:
        return list(sheets.names)


def _read(sheets: Sheets, builder: TableBuilder) -> None:
    name, header = _choose_sheet(sheets, builder)
    builder.details["sheet"] = printable(name)
    builder.start(header.cells, header.row)
    unknown = _uncalculated(sheets.survey(name), header.row, builder)
    collector, overflow = RowCollector(builder), None
    times = [k for k, column in enumerate(builder.columns) if column.role in (*TIME_FIELDS, *OPTIONAL_NUMBER_FIELDS)]
    for number, row in _rows(sheets, name, times):
        if number > header.row:
            kept = [*row[: collector.width], *[""] * (collector.width - len(row))]
            for column, rows in unknown.items():
                if number in rows and any(kept):
                    kept[column] = "?"
            collector.add(number, kept)
            if not overflow and any(map(str.strip, row[collector.width :])):
                overflow = builder.place(number)
    collector.finish()
    if overflow:
        message = f"Cells to the right of the last header were left out, first at {overflow.where}."
        builder.collector.warn("columns_ignored", message)


def _choose_sheet(sheets: Sheets, builder: TableBuilder) -> tuple[str, Header]:
    layout, names = builder.layout, sheets.names
    option = f"the format option `sheets.{layout.table}`"
    if layout.sheet is not None:
        names = [name for name in names if name.strip().lower() == layout.sheet.strip().lower()]
        if not names:
            raise builder.place().refusal(f"has no sheet `{printable(layout.sheet)}`, which {option} names")
    if len(names) > _MAX_SHEETS:
        raise builder.place().refusal(f"has more than {_MAX_SHEETS} sheets; save the table by itself")
    found = [(name, header) for name in names if (header := find_header(_rows(sheets, name), layout))]
    if not found:
        raise no_header(builder)
    complete = [item for item in found if item[1].complete]
    fitting = [item for item in complete if letters_of(item[0]) == letters_of(layout.table)] or complete
    if len(fitting) > 1:
        remedy = f"choose one with {option}" if layout.mappable else "keep one"
        raise builder.place().refusal(f"has {len(fitting)} sheets that could be the {layout.table}; {remedy}")
    return fitting[0] if fitting else max(found, key=lambda item: item[1].known)


def _uncalculated(survey: Survey, header_row: int, builder: TableBuilder) -> dict[int, set[int]]:
    """The rows of such formulas in the columns that may be unreadable. In any other column they are refused."""
    found = {k: {row for row in survey.uncalculated.get(k, ()) if row > header_row} for k in builder.wanted}
    for column, rows in found.items():
        if rows and not builder.is_lenient(column):
            detail = "is a formula that was never calculated; open the workbook in Excel, recalculate it and save it"
            raise builder.place(min(rows), column).refusal(detail)
    return {column: rows for column, rows in found.items() if rows}


def _rows(sheets: Sheets, name: str, time_columns: Sequence[int] = ()) -> Iterator[TextRow]:
    for number, values in sheets.rows(name):
        if values.count("") + values.count(None) == len(values):
            continue
        row = [_text(value) for value in values]
        for k in time_columns:
            if k < len(row) and isinstance(values[k], float) and _LIKE_THOUSANDS.fullmatch(row[k]):
                row[k] += "0"  # The text 1.234 may mean 1234, but the number does not.
        while not row[-1]:  # calamine fills each row to the sheet's width.
            row.pop()
        yield number, row


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return cells.number_text(value)
    if isinstance(value, date):
        return value.isoformat()[:10]
    return str(value)
