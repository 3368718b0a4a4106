"""What a preview says. It quotes patients' records, so it is never stored or logged."""

from typing import Literal

from pydantic import Field

from perr.cohort.reading import FileKind
from perr.errors import Problem
from perr.result import Output

Holds = Literal["date", "number", "text", "nothing"]
PreviewKind = Literal["cohort", "tables", "omop"]
Guesses = dict[str, str]


class CommonValue(Output):
    value: str
    rows: int
    name: str | None = Field(default=None, description="Of an OMOP concept: a standard visit, or one in `concept`")


class NamedColumn(Output):
    header: str
    holds: Holds


class ColumnPreview(NamedColumn):
    filled: int = Field(description="Rows that have a value")
    distinct: int | None = Field(description="Values, or for dates days; null if there are too many to count")
    common: list[CommonValue] = Field(description="The commonest first. Empty for dates, and if `distinct` is null")
    first_day: str | None = Field(description="Of dates, unless it depends on a `date_order` that was not given")
    last_day: str | None


class RecognisedColumns(Output):
    """The header that an upload would take for each field, with no `format.columns`."""

    patients: Guesses
    events: Guesses
    streams: Guesses
    long: Guesses = Field(description="As the one table of both")


class TablePreview(Output):
    name: str = Field(description="What an extract may call it. Send a file that is not in a zip under this name")
    upload: int | None = Field(description="Which of the `files` it is, counting from 0; null in a zip")
    uploads: list[int] = Field(description="With the other `files` that are its parts. Send each under `name`")
    file: str
    kind: FileKind
    sheet: str | None
    encoding: str | None
    delimiter: str | None
    rows: int
    columns: list[ColumnPreview]
    first_rows: list[list[str | None]]
    row_numbers: list[int] = Field(description="Of `first_rows`, as errors number them")
    recognised: RecognisedColumns
    suggested: Guesses = Field(
        description="Looser guesses at `id`, `birth_date`, `death_time`, `entry`, `exit`, `treatment_start`, "
        "`treatment_end`, `comparator_start`, `comparator_end`, `time`, `end`, `count`, `amount`, "
        "and the `category` that says what a row is"
    )


class Preview(Output):
    kind: PreviewKind = Field(description="A guess: a ready-made cohort, raw tables, or OMOP tables")
    parts: Guesses = Field(
        description="The likely table for `patients`, `observation`, `treatment`, `events` and `streams`"
    )
    tables: list[TablePreview]
    unread: list[Problem] = Field(description="Why each other file or sheet could not be read as a table")


class NamedTable(Output):
    name: str = Field(description="What an extract calls it")
    columns: list[NamedColumn]
    suggested: Guesses = Field(description="As in a preview of files, but from the columns' names and types alone")


class DatabasePreview(Output):
    """It holds no row and no value."""

    kind: PreviewKind
    parts: Guesses
    tables: list[NamedTable]
    unlisted: int = Field(description="Tables beyond the first 500")
