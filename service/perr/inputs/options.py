"""The `format` field: what to do where files do not speak for themselves."""

import codecs
import datetime
import zoneinfo
from functools import cache
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, FiniteFloat, field_validator

from perr.cohort.reading import DateOrder
from perr.design import Options

Name = Annotated[str, Field(min_length=1, max_length=200)]
DataUntil = Annotated[
    FiniteFloat | Name,
    BeforeValidator(lambda value: value.isoformat()[:10] if isinstance(value, datetime.date) else value),
    Field(description="The last time that the data cover. An exit that is empty or later becomes this"),
]


_time_zones = cache(zoneinfo.available_timezones)


class PatientHeaders(Options):
    id: Name | None = None
    entry: Name | None = None
    exit: Name | None = None
    treatment_start: Name | None = None
    match_set: Name | None = None
    death_time: Name | None = None
    treatment_end: Name | None = None
    comparator_start: Name | None = None
    comparator_end: Name | None = None


class EventHeaders(Options):
    id: Name | None = None
    time: Name | None = None
    end: Name | None = None
    count: Name | None = None
    amount: Name | None = None
    start: Name | None = None
    stop: Name | None = None
    status: Name | None = None


class StreamHeaders(Options):
    id: Name | None = None
    stream: Name | None = None
    time: Name | None = None
    end: Name | None = None
    count: Name | None = None
    amount: Name | None = None


class Headers(Options):
    patients: PatientHeaders = PatientHeaders()
    events: EventHeaders = EventHeaders()
    streams: StreamHeaders = StreamHeaders()


class Sheets(Options):
    patients: Name | None = None
    events: Name | None = None
    streams: Name | None = None


class FileFormat(Options):
    """Whatever is left out is worked out from the files. If they leave it open, they are refused."""

    columns: Headers = Field(default=Headers(), description="The header of each field, where it is unusual")
    covariates: dict[Name, Literal["number", "text", "ignore"]] = Field(
        default={}, max_length=20_000, description="How to read a covariate, by its header"
    )
    date_order: DateOrder | None = Field(default=None, description="How to read 01/02/2020 or 01/02/20")
    times: Literal["numbers", "excel_dates", "epoch_seconds"] | None = Field(
        default=None,
        description="What a number in a time column is: a plain number, Excel's day number, or seconds since 1970",
    )
    time_zone: Name | None = Field(
        default=None, description="Such as `Europe/Paris`. A time that names its zone gets its date in this one"
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark")
    delimiter: Literal[",", ";", "\t", "|"] | None = None
    encoding: Name | None = Field(default=None, description="Such as `utf-8`, `cp1252` or `shift_jis`")
    missing: list[Name] | None = Field(
        default=None, max_length=50, description="What stands for a missing value, beside an empty cell"
    )
    sheets: Sheets = Field(default=Sheets(), description="The sheet to read, where a workbook has several")
    unknown_patients: Literal["error", "ignore"] = Field(
        default="error", description="What to do with records whose id is not among the patients"
    )
    leading_zeros: Literal["keep", "ignore"] = Field(default="keep", description="`ignore` makes `0042` the id `42`")
    id_case: Literal["keep", "ignore"] = Field(default="keep", description="`ignore` makes `a17` the id `A17`")
    data_until: DataUntil | None = None
    join_within: Annotated[float, Field(ge=0, le=1e15)] | None = Field(
        default=None, description="The longest gap between a patient's spells of observation that is bridged"
    )
    event_rows: Literal["events", "intervals"] | None = Field(
        default=None, description="Whether each row is an event, or an interval that may end in one"
    )
    event_status: list[Name | int] | None = Field(
        default=None, min_length=1, max_length=50, description="The values of the column `status` that mean an event"
    )
    event_counts: Literal["use", "ignore"] = Field(
        default="use", description="`ignore` makes each row one event, whatever its `count`"
    )

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        if name is None:
            return None
        known = {zone.casefold(): zone for zone in _time_zones()}
        if name.casefold() not in known:
            raise ValueError("is not a known time zone; give one such as `Europe/Paris` or `America/New_York`")
        return known[name.casefold()]

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
            codec = codecs.lookup(name).name
        except (LookupError, ValueError):
            codec = None
        if codec in (None, "idna", "punycode", "unicode-escape", "raw-unicode-escape", "utf-7"):
            raise ValueError("is not a known text encoding; try `utf-8`, `utf-16` or `cp1252`")
        return codec
