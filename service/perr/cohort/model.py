"""The cohort, as columns."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import JsonValue

from perr.arrays import Floats, Ints
from perr.cohort.eligibility import rounding_in_play, treatment_groups
from perr.cohort.reading import CovariateKind, Reading
from perr.inputs.parsing.names import names_death
from perr.result import AttritionRow, Notice, TimeKind


@dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """Patients and their events, checked and ready to analyse. `read_cohort` makes one.

    Attributes:
        patient_count, event_count: As submitted.
        treated_count: The patients who start treatment while under observation.
        covariate_kinds: Each covariate's name, with `number` or `text`.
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
    event_offsets: Ints  # Patient i has event_times[event_offsets[i] : event_offsets[i + 1]].
    event_times: Floats
    covariates: dict[str, pa.Array]  # Sorted by name; float64 or large_string; null: missing
    warnings: list[Notice] = field(default_factory=list)
    reading: Reading | None = None
    event_ends: Floats | None = None  # As long as event_times; NaN: none
    death_time: Floats | None = None  # NaN: none
    attrition: list[AttritionRow] = field(default_factory=list)  # From the patients who were sent to these
    extract: dict[str, JsonValue] | None = None  # How it was built from raw tables

    def __repr__(self) -> str:
        """Counts only, since it may reach a traceback."""
        return (
            f"<Cohort of {self.patient_count:,} patients ({self.treated_count:,} treated) and {self.event_count:,} "
            f"events; covariates: {', '.join(self.covariates) or 'none'}; warnings: {len(self.warnings)}>"
        )

    @property
    def patient_count(self) -> int:
        return len(self.entry)

    @property
    def event_count(self) -> int:
        return len(self.event_times)

    @property
    def event_owners(self) -> Ints:
        return np.repeat(np.arange(self.patient_count), np.diff(self.event_offsets))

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
        counts = self.event_offsets[kept + 1] - self.event_offsets[kept]
        offsets = np.concatenate([[0], np.cumsum(counts)])
        events = np.repeat(self.event_offsets[kept] - offsets[:-1], counts) + np.arange(offsets[-1])
        return replace(
            self,
            ids=self.ids.take(kept),
            entry=self.entry[kept],
            exit=self.exit[kept],
            treatment_start=self.treatment_start[kept],
            match_set=self.match_set.take(kept),
            event_offsets=offsets,
            event_times=self.event_times[events],
            covariates={name: values.take(kept) for name, values in self.covariates.items()},
            event_ends=None if self.event_ends is None else self.event_ends[events],
            death_time=None if self.death_time is None else self.death_time[kept],
        )

    def tolerance(self, treatment_start: Floats) -> float:
        """How far apart two times can be through rounding alone."""
        entry, exit = self.observed_after, self.observed_until
        return rounding_in_play(entry, exit, treatment_start, self.event_times, np.diff(self.event_offsets))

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
    def death_covariates(self) -> list[str]:
        """A file's column of deaths is also a covariate, but only for a design that names it."""
        return [] if self.death_time is None else [name for name in self.covariates if names_death(name)]

    @cached_property
    def sha256(self) -> str:
        """A digest of the content, the same for any row order or file format."""
        layout = [self.time_kind, self.patient_count, self.event_count]
        kinds = {name: kind for name, kind in self.covariate_kinds.items() if name not in self.death_covariates}
        digest = hashlib.sha256(json.dumps([layout, kinds]).encode())
        digest.update(self.event_offsets.astype("<i8").tobytes())
        for times in (self.entry, self.exit, self.treatment_start, self.event_times):
            digest.update(_number_bytes(times))
        for column in (self.ids, self.match_set, *(self.covariates[name] for name in kinds)):
            if pa.types.is_floating(column.type):
                digest.update(_number_bytes(column.to_numpy(zero_copy_only=False)))
            else:
                digest.update(_text_bytes(column))
        # A cohort without these keeps the digest that it had before they existed.
        for name, optional in ((b"event_ends", self.event_ends), (b"death_time", self.death_time)):
            if optional is not None:
                digest.update(name + _number_bytes(optional))
        return digest.hexdigest()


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


def assemble_cohort(
    *,
    time_kind: TimeKind,
    ids: pa.Array,
    entry: Floats,
    exit: Floats,
    treatment_start: Floats,
    match_set: pa.Array | None = None,
    event_patient: Ints,
    event_times: Floats,
    covariates: dict[str, pa.Array],
    event_ends: Floats | None = None,
    death_time: Floats | None = None,
) -> Cohort:
    """Put valid columns, in any order, in the Cohort's order. `event_patient` holds positions in `ids`."""
    order = pc.sort_indices(ids).to_numpy().astype(np.int64)
    position = np.empty(len(order), np.int32)
    position[order] = np.arange(len(order))
    event_offsets = np.concatenate([[0], np.cumsum(np.bincount(event_patient, minlength=len(order))[order])])
    event_ends, death_time = _unless_empty(event_ends), _unless_empty(death_time)
    keys = {"owner": position[event_patient], "time": event_times} | ({} if event_ends is None else {"end": event_ends})
    by_patient = pc.sort_indices(pa.table(keys), [(key, "ascending") for key in keys]).to_numpy().view(np.int64)
    del keys, position

    def ordered(column: pa.Array) -> pa.Array:
        kind = pa.float64() if pa.types.is_floating(column.type) else pa.large_string()
        return column.cast(kind).take(order)

    return Cohort(
        time_kind=time_kind,
        ids=ordered(ids),
        entry=entry[order],
        exit=exit[order],
        treatment_start=treatment_start[order],
        match_set=ordered(pa.nulls(len(order)) if match_set is None else match_set),
        event_offsets=event_offsets,
        event_times=event_times[by_patient],
        covariates={name: ordered(covariates[name]) for name in sorted(covariates)},
        event_ends=None if event_ends is None else event_ends[by_patient],
        death_time=None if death_time is None else death_time[order],
    )


def _unless_empty(times: Floats | None) -> Floats | None:
    return None if times is None or np.isnan(times).all() else times
