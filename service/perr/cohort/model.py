"""The cohort, as columns."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import JsonValue

from perr.arrays import Floats, Ints
from perr.cohort.eligibility import rounding_in_play, treatment_groups
from perr.cohort.names import EVENTS, optional_time_named
from perr.cohort.reading import CovariateKind, Reading
from perr.cohort.stream import Stream
from perr.result import AttritionRow, CohortSummary, Notice, TimeKind


@dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """Patients and their events, checked and ready to analyse. `read_cohort` makes one.

    Attributes:
        patient_count, event_count: As submitted. A row with a count of 3 is three events.
        observed_event_count: The events that fall inside their patient's observation.
        treated_count: The patients who start treatment while under observation.
        covariate_kinds: Each covariate's name, with `number` or `text`.
        stream_sizes: Each stream beside the events, with its number of records.
        optional_fields: Those that anyone has, such as `treatment_end` and `event_amounts`.
        warnings: What you should know about how it was read. Each has a `code`, a `message` and a `count`.
        reading: How each file and column was understood.
        sha256: A digest of the content, the same for any row order or file format.

    Its other attributes are not public.

    Example:
        >>> cohort = perr.read_cohort(*perr.example_tables())
        >>> cohort.patient_count, cohort.covariate_kinds
        (2706, {'age': 'number', 'cancer_type': 'text', 'sex': 'text'})
    """

    # Times are as the user wrote them, with none of the method's rules applied. Dates are days since 1970-01-01.
    # Patients are sorted by id, and each one's events by time, so equal content gives equal columns.
    time_kind: TimeKind
    ids: pa.Array  # large_string
    entry: Floats
    exit: Floats
    treatment_start: Floats  # NaN: none
    match_set: pa.Array  # large_string; null: none
    streams: dict[str, Stream]  # The events first, then the others by name
    covariates: dict[str, pa.Array]  # Sorted by name; float64 or large_string; null: missing
    optional_times: dict[str, Floats] = field(default_factory=dict)  # Those that anyone has; NaN: none
    warnings: list[Notice] = field(default_factory=list)
    reading: Reading | None = None
    attrition: list[AttritionRow] = field(default_factory=list)  # From the patients who were sent to these
    extract: dict[str, JsonValue] | None = None  # How it was built from raw tables
    outcome: str = EVENTS  # The stream that `events` gives. Only an analysis changes it.

    def __repr__(self) -> str:
        """Counts only, since it may reach a traceback."""
        inside = f" ({self.observed_event_count:,} observed)" * (self.observed_event_count != self.event_count)
        return (
            f"<Cohort of {self.patient_count:,} patients ({self.treated_count:,} treated) and {self.event_count:,} "
            f"events{inside}; covariates: {', '.join(self.covariates) or 'none'}; warnings: {len(self.warnings)}>"
        )

    @property
    def patient_count(self) -> int:
        return len(self.entry)

    @property
    def event_count(self) -> int:
        return self.events.total()

    @cached_property
    def observed_event_count(self) -> int:
        lengths, times = np.diff(self.events.offsets), self.events.times
        observed = times > np.repeat(self.observed_after, lengths)
        return self.events.total(observed & (times <= np.repeat(self.observed_until, lengths)))

    @property
    def events(self) -> Stream:
        return self.streams[self.outcome]

    @property
    def stream_sizes(self) -> dict[str, int]:
        return {name: len(stream) for name, stream in self.streams.items() if name != EVENTS}

    @property
    def optional_fields(self) -> list[str]:
        of_events = [f"event_{column}" for column in self.events.columns if column != "times"]
        has_sets = self.match_set.null_count < self.patient_count
        return [*self.optional_times, *(["match_set"] if has_sets else []), *of_events]

    @property
    def death_time(self) -> Floats | None:
        return self.optional_times.get("death_time")

    @property
    def observed_after(self) -> Floats:
        """Patients are observed on (this, exit]. With dates the entry day itself is observed."""
        return self.entry - (1.0 if self.time_kind == "date" else 0.0)

    @property
    def observed_until(self) -> Floats:
        """Death ends follow-up."""
        return self.exit if self.death_time is None else np.fmin(self.exit, self.death_time)

    def of_patients(self, kept: Ints) -> Self:
        """`kept` holds positions, in rising order."""
        return replace(
            self,
            ids=self.ids.take(kept),
            entry=self.entry[kept],
            exit=self.exit[kept],
            treatment_start=self.treatment_start[kept],
            match_set=self.match_set.take(kept),
            streams={name: stream.of_patients(kept) for name, stream in self.streams.items()},
            covariates={name: values.take(kept) for name, values in self.covariates.items()},
            optional_times={name: times[kept] for name, times in self.optional_times.items()},
        )

    def tolerance(self, treatment_start: Floats) -> float:
        """How far apart two times can be through rounding alone."""
        entry, exit = self.observed_after, self.observed_until
        return rounding_in_play(entry, exit, treatment_start, self.events.times, np.diff(self.events.offsets))

    @property
    def treated_count(self) -> int:
        start = self.treatment_start
        return int(treatment_groups(self.observed_after, self.observed_until, start, self.tolerance(start))[1].sum())

    @property
    def covariate_kinds(self) -> dict[str, CovariateKind]:
        return {
            name: "number" if pa.types.is_floating(values.type) else "text" for name, values in self.covariates.items()
        }

    @property
    def time_covariates(self) -> list[str]:
        """A file's column of deaths, or of another optional time, is also a covariate for a design that names it."""
        return [name for name in self.covariates if optional_time_named(name) in self.optional_times]

    @property
    def summary(self) -> CohortSummary:
        """Its size as it was submitted, and the days that it covers."""
        summary = CohortSummary(
            patients=self.patient_count,
            events=self.event_count,
            events_observed=self.observed_event_count,
            time_kind=self.time_kind,
        )
        observed = self.observed_until > self.observed_after
        if self.time_kind == "date" and observed.any():
            summary.first_day = _as_date(self.entry[observed].min())
            summary.last_day = _as_date(self.observed_until[observed].max())
        return summary

    @cached_property
    def sha256(self) -> str:
        """A digest of the content, the same for any row order or file format."""
        layout = [self.time_kind, self.patient_count, len(self.events)]
        kinds = {name: kind for name, kind in self.covariate_kinds.items() if name not in self.time_covariates}
        digest = hashlib.sha256(json.dumps([layout, kinds]).encode())
        digest.update(self.events.offsets.astype("<i8").tobytes())
        for times in (self.entry, self.exit, self.treatment_start, self.events.times):
            digest.update(_number_bytes(times))
        for column in (self.ids, self.match_set, *(self.covariates[name] for name in kinds)):
            if pa.types.is_floating(column.type):
                digest.update(_number_bytes(column.to_numpy(zero_copy_only=False)))
            else:
                digest.update(_text_bytes(column))
        # A cohort without these keeps the digest that it had before they existed.
        for name, values in self._optional_columns():
            digest.update(name.encode() + _number_bytes(values))
        return digest.hexdigest()

    def _optional_columns(self) -> Iterator[tuple[str, Floats]]:
        yield from ((f"event_{column}", values) for column, values in self.events.columns.items() if column != "times")
        yield from self.optional_times.items()
        for name, stream in self.streams.items():
            if name != EVENTS:
                columns = {"offsets": stream.offsets.astype(np.float64), **stream.columns}
                yield from ((json.dumps([name, column]), values) for column, values in columns.items())


def _as_date(days_since_1970: float) -> date:
    """Typed files can hold days beyond the years 1 to 9999, as placeholders for an open end."""
    return date.fromordinal(int(min(max(date(1970, 1, 1).toordinal() + days_since_1970, 1), date.max.toordinal())))


def _number_bytes(values: Floats) -> memoryview:
    # NaN and zero each have several bit patterns.
    plain = (values + 0.0).astype("<f8", copy=False)
    plain[np.isnan(plain)] = np.inf
    return plain.data


def _text_bytes(column: pa.Array) -> bytes:
    lengths = pc.binary_length(column).fill_null(-1).to_numpy().astype("<i8")
    everything = pa.LargeListArray.from_arrays([0, len(column)], column.fill_null(""))
    joined = pc.binary_join(everything, pa.scalar("", column.type))[0]
    return bytes(lengths.tobytes() + joined.as_buffer().to_pybytes())
