"""How a cohort's files were read, so that the user can check it."""

from typing import Literal

from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from perr.result import Output

CovariateKind = Literal["number", "text"]
DateOrder = Literal["dmy", "mdy", "ymd"]
FileKind = Literal["csv", "xlsx", "parquet", "stata", "sas7bdat", "xpt", "jsonl"]


class ColumnReading(Output):
    header: str = Field(description="As written in the file")
    role: str = Field(description="A field such as `id` or `exit`, else `covariate` or `ignored`")
    name: str | None = Field(default=None, description="What a design calls this covariate")
    kind: Literal["number", "date", "text"] | None = None
    time_zone: SkipJsonSchema[str | None] = Field(default=None, exclude=True)  # Of typed date-times, while reading


class FileReading(Output):
    table: str = Field(description="`patients`, `events`, `streams`, or an OMOP table")
    file: str
    kind: FileKind | SkipJsonSchema[Literal["table"]]  # Only the library reads a table in memory.
    gzipped: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    rows: int
    columns: list[ColumnReading]


class Reading(Output):
    """How each file and column was read."""

    files: list[FileReading]
    date_order: DateOrder | None = Field(default=None, description="Null if no date depended on it")
