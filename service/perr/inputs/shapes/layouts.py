"""The columns to look for in a file of patients, a file of events, one of other streams, and one long table of both."""

from collections.abc import Sequence

from perr.cohort.names import OPTIONAL_TIMES, letters_of
from perr.cohort.reading import ColumnReading
from perr.errors import InvalidInputError, refusal
from perr.inputs.options import FileFormat
from perr.inputs.parsing.covariates import declared_kinds
from perr.inputs.parsing.layout import Layout
from perr.inputs.parsing.names import EVENT_FIELDS, MEASURE_FIELDS, OPTIONAL_EVENT_FIELDS, PATIENT_FIELDS, STREAM_FIELDS

# By its usual headers an optional time is found among the covariates, since a design may name it as one.
_PATIENT_FIELDS = PATIENT_FIELDS | dict.fromkeys(OPTIONAL_TIMES, ())


def patient_layout(format: FileFormat) -> Layout:
    return Layout(
        table="patients",
        fields=_PATIENT_FIELDS,
        required=("id", "exit"),
        counted_as="patients",
        given=format.columns.patients.model_dump(exclude_none=True),
        covariates=declared_kinds(format),
        sheet=format.sheets.patients,
    )


def event_layout(format: FileFormat) -> Layout:
    return Layout(
        table="events",
        fields=EVENT_FIELDS | OPTIONAL_EVENT_FIELDS | MEASURE_FIELDS,
        required=("id", "time"),
        counted_as="events",
        given=format.columns.events.model_dump(exclude_none=True),
        sheet=format.sheets.events,
        lenient=(*OPTIONAL_EVENT_FIELDS, *MEASURE_FIELDS),
        instead={"time": tuple((edge, mark) for edge in ("stop", "end") for mark in ("status", "count"))},
    )


def stream_layout(format: FileFormat) -> Layout:
    optional = {"end": OPTIONAL_EVENT_FIELDS["end"]} | MEASURE_FIELDS
    return Layout(
        table="streams",
        fields=STREAM_FIELDS | optional,
        required=tuple(STREAM_FIELDS),
        counted_as="events",
        given=format.columns.streams.model_dump(exclude_none=True),
        sheet=format.sheets.streams,
        lenient=tuple(optional),
    )


def no_events(file: str) -> InvalidInputError:
    return refusal(
        "events",
        f"is required, unless {file} has a row for each event with a column `event_date`, "
        "or a row for each interval with a column `status` or `count`",
    )


class _LongLayout(Layout):
    def assign(self, headers: Sequence[str], file: str, row: int | None) -> list[ColumnReading]:
        """A forgotten events file is the likelier fault, so it comes before any other."""
        found = self.candidates(headers)
        has_counts = any(letters_of(header) in map(letters_of, MEASURE_FIELDS["count"]) for header in headers)
        if not (has_counts or any(found[name] or name in self.given for name in ("time", "status", "count"))):
            raise no_events(file)
        return super().assign(headers, file, row)


def long_layout(format: FileFormat) -> Layout:
    patients, events = patient_layout(format), event_layout(format)
    of_events = {name: headers for name, headers in events.fields.items() if name != "id"}
    of_events |= dict.fromkeys(MEASURE_FIELDS, ())  # Like the optional times, these are found among the covariates.
    # With no entry and exit of their own, patients are observed from their first interval to their last.
    spans = {"entry": OPTIONAL_EVENT_FIELDS["start"], "exit": OPTIONAL_EVENT_FIELDS["stop"]}
    return _LongLayout(
        table=patients.table,
        fields=_PATIENT_FIELDS | of_events,
        required=patients.required,
        covariates=patients.covariates,
        sheet=patients.sheet,
        counted_as="events",
        given={**events.given, **patients.given},
        lenient=events.lenient,
        fallbacks=spans,
        named_under=dict.fromkeys(of_events, "events"),
    )
