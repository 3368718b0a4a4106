"""The one way from valid columns to a Cohort, whatever they were read from."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Floats
from perr.cohort.model import Cohort
from perr.cohort.names import EVENTS, OPTIONAL_TIMES
from perr.cohort.stream import LooseRecords
from perr.cohort.warnings import content_warnings
from perr.result import Notice, TimeKind


def assemble_cohort(
    *,
    time_kind: TimeKind,
    ids: pa.Array,
    entry: Floats,
    exit: Floats,
    treatment_start: Floats,
    streams: Mapping[str, LooseRecords],
    covariates: Mapping[str, pa.Array],
    match_set: pa.Array | None = None,
    optional_times: Mapping[str, Floats | None] | None = None,
    warnings: Sequence[Notice] = (),
) -> Cohort:
    """Put the columns in the Cohort's order, and add to the `warnings` from reading them those that they show."""
    order = pc.sort_indices(ids).to_numpy().astype(np.int64)

    def ordered(column: pa.Array) -> pa.Array:
        kind = pa.float64() if pa.types.is_floating(column.type) else pa.large_string()
        return column.cast(kind).take(order)

    given = optional_times or {}
    cohort = Cohort(
        time_kind=time_kind,
        ids=ordered(ids),
        entry=entry[order],
        exit=exit[order],
        treatment_start=treatment_start[order],
        match_set=ordered(pa.nulls(len(order)) if match_set is None else match_set),
        streams={name: streams[name].sorted(order) for name in [EVENTS, *sorted(set(streams) - {EVENTS})]},
        covariates={name: ordered(covariates[name]) for name in sorted(covariates)},
        optional_times={
            name: times[order]
            for name in OPTIONAL_TIMES
            if (times := given.get(name)) is not None and not np.isnan(times).all()
        },
    )
    return replace(cohort, warnings=[*warnings, *content_warnings(cohort)])
