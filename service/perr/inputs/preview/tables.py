"""Reads every column of each file, with the readers that an upload uses."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import BinaryIO, cast

from perr.cohort.names import letters_of
from perr.cohort.reading import ColumnReading, FileKind
from perr.errors import MAX_NAME_LENGTH, InvalidInputError, Problem, printable, refusal
from perr.inputs.extracts.tables.file_names import FileNames, stem_paths, without_ending
from perr.inputs.extracts.tables.table_files import TableFiles, table_files_of_sources, table_files_of_zip
from perr.inputs.extracts.where.row_filter import as_texts
from perr.inputs.extracts.where.spec import LONGEST_VALUE
from perr.inputs.options import FileFormat
from perr.inputs.parsing.layout import Layout
from perr.inputs.parsing.lists import SEPARATOR
from perr.inputs.parsing.names import ID_NAMES
from perr.inputs.preview.columns import MOST_LISTED, ColumnTally
from perr.inputs.preview.concepts import name_concepts
from perr.inputs.preview.guesses import guess_parts, recognised_columns, suggested_columns, telling_paths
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
        layout = _EveryColumn("table", {}, (), "events", sheet=sheet, mappable=False, lenient=lenient, takes_lists=True)
        return TableBuilder(printable(source.name), layout, self.format, self.limits, ProblemCollector())

    def add(self, source: TableFile, name: str, upload: int | None, sheet: str | None = None) -> None:
        self._check_count()
        try:
            self.tables.append(_read([(source, self.builder(source, sheet))], name, [] if upload is None else [upload]))
        except InvalidInputError as error:
            problem = error.problems[0]
            where = f"{problem.where}, sheet {printable(sheet)}" if sheet and not problem.sheet else problem.where
            self.unread.append(problem.model_copy(update={"where": where}))

    def add_parts(self, sources: Iterable[TableFile], name: str, uploads: list[int]) -> bool:
        """False if they are not the parts of one table after all."""
        self._check_count()
        with suppress(InvalidInputError):
            filled = (each for each in sources if cast(BinaryIO, each.content).seek(0, 2))
            self.tables.append(_read(((each, self.builder(each, None)) for each in filled), name, uploads))
            return True
        return False

    def _check_count(self) -> None:
        if len(self.tables) + len(self.unread) >= _MOST_TABLES:
            raise refusal(
                "body", f"has more than {_MOST_TABLES} files and sheets; send only the tables that are needed"
            )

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
    """Each sheet of a workbook is a table, and the parts of a table are one."""
    gathering, stems = _Gathering(format, limits), stem_paths([source.name for source in sources])
    sheets_of: list[list[str | None]] = [list(_sheets(each, gathering.builder(each, None))) for each in sources]
    done = set[int]()
    for upload, (source, sheets) in enumerate(zip(sources, sheets_of, strict=True)):
        parts = [k for k, stem in enumerate(stems) if stem == stems[upload] and not sheets_of[k]]
        if parts[:1] == [upload] and len({without_ending(sources[k].name) for k in parts}) == len(parts) > 1:
            name = gathering.unused_name(stems[upload])
            done.update(parts if gathering.add_parts([sources[k] for k in parts], name, parts) else ())
        for sheet in () if upload in done else sheets or [None]:
            name = sheet if sheet and len(sheets) > 1 else without_ending(source.name)
            gathering.add(source, gathering.unused_name(name), upload, sheet)
    name_concepts(gathering.tables, table_files_of_sources({each.name: [each] for each in sources}), format, limits)
    return gathering.finish()


def preview_zip(archive: TableFile, format: FileFormat, limits: Limits) -> Preview:
    gathering = _Gathering(format, limits)
    with table_files_of_zip(archive, limits) as table_files:
        names = Counter(map(without_ending, table_files))
        for whole, files in FileNames(table_files).tables():
            if len(files) > 1 and gathering.add_parts(_in_turn(table_files, files), whole, []):
                continue
            for file, source in zip(files, _in_turn(table_files, files), strict=True):
                gathering.add(source, without_ending(file) if names[without_ending(file)] == 1 else file, None)
        name_concepts(gathering.tables, table_files, format, limits)
    return gathering.finish()


def _in_turn(table_files: TableFiles, files: Sequence[str]) -> Iterator[TableFile]:
    for file in files:
        with table_files[file]() as source:
            yield source


def _sheets(source: TableFile, builder: TableBuilder) -> Iterator[str]:
    with suppress(Exception):  # It is no workbook, or a damaged one, of which reading it will say more.
        yield from sheet_names(cast(BinaryIO, source.content), builder)


def _read(parts: Iterable[tuple[TableFile, TableBuilder]], name: str, uploads: list[int]) -> TablePreview:
    tallies: dict[tuple[str, int], ColumnTally] = {}  # By header, and how many columns before it have the same
    first_rows: list[dict[tuple[str, int], str | None]] = []
    numbers: list[int] = []
    rows = 0

    def take(batch: Table) -> None:
        nonlocal rows
        rows += batch.reading.rows
        columns, seen = {}, Counter[str]()
        for column in batch.reading.columns:
            values = batch.fields[column.role].values
            columns[column.header, seen[column.header]] = values
            seen[column.header] += 1
        if tallies and (columns.keys() != tallies.keys() and batch.reading.kind != "jsonl"):
            raise refusal(batch.reading.file, "has other columns than the first part")
        for key, values in columns.items():
            tallies.setdefault(key, ColumnTally(key[0], builder.format)).add(values)
        wanted = _FIRST_ROWS - len(first_rows)
        for row in zip(*(as_texts(values[:wanted]).to_pylist() for values in columns.values()), strict=True):
            shown = (cell and cell[:LONGEST_VALUE].replace(SEPARATOR, "; ") for cell in row)
            first_rows.append(dict(zip(columns, shown, strict=True)))
        numbers.extend([] if batch.rows is None else batch.rows[:wanted].tolist())

    readings = []
    for source, builder in parts:
        builder.on_batch = take
        take(last := read_into(builder, source))
        readings.append(last.reading)
    if len({reading.kind for reading in readings}) != 1:
        raise refusal(name, "has no parts of one kind")
    first = readings[0]
    most_listed = min(MOST_LISTED, _MOST_VALUES_IN_A_TABLE // max(len(tallies), 1))
    columns = [tally.finish(most_listed) for tally in tallies.values()]
    return TablePreview(
        name=name,
        upload=uploads[0] if uploads else None,
        uploads=uploads,
        file=first.file + f" and {len(readings) - 1} more" * (len(readings) > 1),
        kind=cast(FileKind, first.kind),
        sheet=first.sheet,
        encoding=first.encoding,
        delimiter=first.delimiter,
        rows=rows,
        columns=columns,
        first_rows=[[row.get(key) for key in tallies] for row in first_rows],
        row_numbers=numbers,
        recognised=recognised_columns([column.header for column in columns]),
        suggested=suggested_columns(telling_paths(columns) if first.kind == "jsonl" else columns),
    )
