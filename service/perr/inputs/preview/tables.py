"""Reads every column of each file, with the readers that an upload uses."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import BinaryIO, cast

from perr.cohort.names import letters_of
from perr.cohort.reading import ColumnReading, FileKind
from perr.errors import MAX_NAME_LENGTH, InvalidInputError, Problem, printable, refusal
from perr.inputs.extracts.tables.files import without_ending
from perr.inputs.extracts.tables.table_files import table_files_of_sources, table_files_of_zip
from perr.inputs.extracts.where.row_filter import as_texts
from perr.inputs.extracts.where.spec import LONGEST_VALUE
from perr.inputs.options import FileFormat
from perr.inputs.parsing.layout import Layout
from perr.inputs.parsing.names import ID_NAMES
from perr.inputs.preview.columns import MOST_LISTED, ColumnTally
from perr.inputs.preview.concepts import name_concepts
from perr.inputs.preview.guesses import guess_parts, recognised_columns, suggested_columns
from perr.inputs.preview.model import Preview, TablePreview
from perr.inputs.problems import ProblemCollector, file_place
from perr.inputs.readers.excel.workbook import sheet_names
from perr.inputs.table import Table, TableBuilder
from perr.inputs.table_file import TableFile, read_into
from perr.limits import Limits

_FIRST_ROWS = 5
_MOST_TABLES, _MOST_COLUMNS = 100, 1_000
_MOST_VALUES_IN_A_TABLE = 30_000
_FORM_PARTS = ("archive", "extract", "format")
_IDS = frozenset(map(letters_of, ID_NAMES))


class _EveryColumn(Layout):
    """The header is the first row that names an id and a time, or else the first with the most words."""

    def fit(self, headers: Sequence[str]) -> tuple[bool, int]:
        letters = {letters_of(header[:MAX_NAME_LENGTH]) for header in headers}
        words = {each for each in letters if each[:1].isalpha()}
        has_id = bool(words & _IDS)
        has_time = any(re.search("date$|time$|^(start|stop|entry|exit)$", each) for each in words)
        return has_id and has_time, (len(words) + _MOST_COLUMNS * has_id if len(words) > 1 else 0)

    def assign(self, headers: Sequence[str], file: str, row: int | None) -> list[ColumnReading]:
        if len(headers) > _MOST_COLUMNS:
            raise file_place(file).refusal(f"has more than {_MOST_COLUMNS:,} columns; keep only those needed")
        return [ColumnReading(header=printable(header), role=str(k)) for k, header in enumerate(headers)]


@dataclass
class _Gathering:
    format: FileFormat
    limits: Limits
    tables: list[TablePreview] = field(default_factory=list)
    unread: list[Problem] = field(default_factory=list)

    def builder(self, source: TableFile, sheet: str | None) -> TableBuilder:
        # A formula that was never calculated matters only if its column is chosen.
        lenient = tuple(map(str, range(_MOST_COLUMNS))) if sheet else ()
        layout = _EveryColumn("table", {}, (), "events", sheet=sheet, mappable=False, lenient=lenient)
        return TableBuilder(printable(source.name), layout, self.format, self.limits, ProblemCollector())

    def add(self, source: TableFile, name: str, upload: int | None, sheet: str | None = None) -> None:
        if len(self.tables) + len(self.unread) >= _MOST_TABLES:
            raise refusal(
                "body", f"has more than {_MOST_TABLES} files and sheets; send only the tables that are needed"
            )
        try:
            self.tables.append(_read(source, self.builder(source, sheet), name, upload))
        except InvalidInputError as error:
            problem = error.problems[0]
            where = f"{problem.where}, sheet {printable(sheet)}" if sheet else problem.where
            self.unread.append(problem.model_copy(update={"where": where}))

    def unused_name(self, wanted: str) -> str:
        """One that a browser can send unchanged as the name of a form's part."""
        stem = re.sub(r"\W+", "_", wanted)[:100].strip("_") or "table"
        taken = {*_FORM_PARTS, *(table.name.casefold() for table in self.tables)}
        names = (stem, *(f"{stem}_{number}" for number in range(2, _MOST_TABLES + 5)))
        return next(name for name in names if name.casefold() not in taken)

    def finish(self) -> Preview:
        if not self.tables:
            raise InvalidInputError(self.unread) if self.unread else refusal("archive", "holds no files")
        kind, parts = guess_parts(self.tables)
        return Preview(kind=kind, parts=parts, tables=self.tables, unread=self.unread)


def preview_files(sources: Sequence[TableFile], format: FileFormat, limits: Limits) -> Preview:
    """Each sheet of a workbook is a table."""
    gathering = _Gathering(format, limits)
    for upload, source in enumerate(sources):
        sheets: list[str | None] = list(_sheets(source, gathering.builder(source, None)))
        for sheet in sheets or [None]:
            name = sheet if sheet and len(sheets) > 1 else without_ending(source.name)
            gathering.add(source, gathering.unused_name(name), upload, sheet)
    name_concepts(gathering.tables, table_files_of_sources({each.name: each for each in sources}), format, limits)
    return gathering.finish()


def preview_zip(archive: TableFile, format: FileFormat, limits: Limits) -> Preview:
    gathering = _Gathering(format, limits)
    with table_files_of_zip(archive, limits) as table_files:
        stems = [without_ending(file) for file in table_files]
        for (file, opened), stem in zip(table_files.items(), stems, strict=True):
            with opened() as source:
                gathering.add(source, stem if stems.count(stem) == 1 else file, None)
        name_concepts(gathering.tables, table_files, format, limits)
    return gathering.finish()


def _sheets(source: TableFile, builder: TableBuilder) -> Iterator[str]:
    with suppress(Exception):  # It is no workbook, or a damaged one, of which reading it will say more.
        yield from sheet_names(cast(BinaryIO, source.content), builder)


def _read(source: TableFile, builder: TableBuilder, name: str, upload: int | None) -> TablePreview:
    tallies: list[ColumnTally] = []
    first_rows: list[list[str | None]] = []
    numbers: list[int] = []
    rows = 0

    def take(batch: Table) -> None:
        nonlocal rows
        rows += batch.reading.rows
        tallies[:] = tallies or [ColumnTally(column.header, builder.format) for column in batch.reading.columns]
        columns = [batch.fields[column.role].values for column in batch.reading.columns]
        for tally, values in zip(tallies, columns, strict=True):
            tally.add(values)
        wanted = _FIRST_ROWS - len(first_rows)
        shown = zip(*(as_texts(values[:wanted]).to_pylist() for values in columns), strict=True)
        first_rows.extend([cell and cell[:LONGEST_VALUE] for cell in row] for row in shown)
        numbers.extend([] if batch.rows is None else batch.rows[:wanted].tolist())

    builder.on_batch = take
    last = read_into(builder, source)
    take(last)
    most_listed = min(MOST_LISTED, _MOST_VALUES_IN_A_TABLE // max(len(tallies), 1))
    columns = [tally.finish(most_listed) for tally in tallies]
    return TablePreview(
        name=name,
        upload=upload,
        file=last.reading.file,
        kind=cast(FileKind, last.reading.kind),
        sheet=last.reading.sheet,
        encoding=last.reading.encoding,
        delimiter=last.reading.delimiter,
        rows=rows,
        columns=columns,
        first_rows=first_rows,
        row_numbers=numbers,
        recognised=recognised_columns([column.header for column in columns]),
        suggested=suggested_columns(columns),
    )
