"""The events, and any other stream, from the rows of their tables."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from perr.arrays import Floats, Ints
from perr.cohort.stream import LooseRecords, Stream
from perr.inputs.extracts.plan import part_path
from perr.inputs.extracts.records import Records
from perr.inputs.problems import ProblemCollector
from perr.inputs.spells import Spells, runs_of

# Of all rows, so many continue another, and so many times more than begin on as many days of the week after.
_SHARE_CONTINUING, _TIMES_THE_NEXT_DAYS = 0.02, 3


def stream_of(group: Sequence[Records], position: Ints, collector: ProblemCollector) -> LooseRecords:
    """The records of the patients who have a `position` in the cohort."""
    path = part_path([records.selection for records in group])
    kept = [
        [
            (position[patient] >= 0) & (values != 0 if field == "count" else True)
            for patient, values in each.chunks(field)
        ]
        for each in group
        for field in ["count" if "count" in each.columns else "time"]
    ]
    count = sum(int(chunk.sum()) for chunks in kept for chunk in chunks)

    def pooled(field: str, absent: float = np.nan) -> Floats | None:
        if not any(field in records.columns for records in group):
            return None
        values, filled = np.full(count, absent), 0
        for records, chunks in zip(group, kept, strict=True):
            for number, keep in enumerate(chunks):
                rows = slice(filled, filled := filled + int(keep.sum()))
                if field in records.columns:
                    values[rows] = records.columns[field].chunk(number)[keep]
        return values

    patients = (
        position[patient[keep]]
        for records, chunks in zip(group, kept, strict=True)
        for (patient, _), keep in zip(records.chunks("time"), chunks, strict=True)
    )
    owner = np.concatenate([np.empty(0, np.int64), *patients])
    times, ends, amounts = pooled("time"), pooled("end"), pooled("amount")
    assert times is not None
    if ends is not None:
        if early := int((ends < times).sum()):
            message = f"Some rows of `{path}` end before they begin, and were taken to end at once."
            collector.warn("event_ends_early", message, early)
        np.maximum(ends, times, out=ends)
    if (within := group[0].selection.settings.merge_within) is None or not count:
        return LooseRecords(owner, times, ends=ends, amounts=amounts, counts=pooled("count", absent=1.0))
    merged = _merged(owner, times, ends, amounts, within)
    if rows_merged := count - len(merged.patient):
        message = f"Some rows of `{path}` continue another, and were merged as `merge_within` asks."
        collector.warn("rows_merged", message, rows_merged)
    return merged


def _merged(owner: Ints, times: Floats, ends: Floats | None, amounts: Floats | None, within: float) -> LooseRecords:
    """One record for each run of rows, with the sum of their amounts. It has no end if its last row has none."""
    keys = (times, owner) if amounts is None else (amounts, times, owner)  # No row order may show in a sum's rounding.
    order = np.lexsort(keys)
    owner, times, ends = owner[order], times[order], None if ends is None else ends[order]
    first = runs_of(Spells(owner, times, times if ends is None else np.fmax(times, ends)), within)
    if ends is not None:
        ends = np.fmax.reduceat(ends, first)
        ends[ends < np.maximum.reduceat(times, first)] = np.nan
    totals = None if amounts is None else np.add.reduceat(amounts[order], first)
    return LooseRecords(owner[first], times[first], ends=ends, amounts=totals)


def warn_of_continued_rows(stream: Stream, path: str, collector: ProblemCollector) -> None:
    """Warn if many rows begin as another ends, as interim claims and transfers between wards do. Times are dates."""
    if stream.ends is None:
        return
    follows = np.diff(stream.times) > 0
    follows[stream.offsets[(stream.offsets > 0) & (stream.offsets < len(stream))] - 1] = False
    gaps = (stream.times[1:] - stream.ends[:-1])[follows]
    continuing, next_week = (int(((gaps >= low) & (gaps <= high)).sum()) for low, high in ((0, 1), (2, 8)))
    if continuing > max(_SHARE_CONTINUING * len(stream), _TIMES_THE_NEXT_DAYS * 2 * next_week / 7):
        collector.warn(
            "rows_continue_stays",
            f"Many rows of `{path}` begin on the day that another ends, or the day after, as interim claims and "
            "transfers do. Each counts as a new event, which biases the estimates. If they continue one stay, set "
            "that part's `merge_within` to 1.",
            continuing,
        )


def warn_of_rows_chosen_twice(group: Sequence[Records], collector: ProblemCollector) -> None:
    """A list of one table with several `where`s reads like `any_of`, but pools a row once for each that it passes."""
    by_source = defaultdict(list)
    for records in group:
        selection = records.selection
        by_source[selection.table.casefold(), selection.id.casefold(), selection.times["time"].casefold()].append(
            records
        )
    for alike in (each for each in by_source.values() if len(each) > 1):
        days = np.concatenate([np.unique(records.patients() + 1j * records.values("time")) for records in alike])
        if repeats := len(days) - len(np.unique(days)):
            collector.warn(
                "rows_chosen_twice",
                f"Several entries of `{part_path([records.selection for records in group])}` choose rows of one table "
                "with the same patient and time. A row counts once for each entry that chooses it, and so does its "
                "amount. To count it once, give one entry with `any_of`.",
                repeats,
            )
