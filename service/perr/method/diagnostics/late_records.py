"""The check that the records of treatment begin when the others do."""

from typing import NamedTuple

import numpy as np

from perr.arrays import Floats
from perr.cohort.model import Cohort
from perr.method.diagnostics.check import BOTH, Check, CheckInputs
from perr.method.diagnostics.thresholds import Bound, Measurement
from perr.method.fit.wald import binomial_tail

_FEWEST_STARTS, _MANY_STARTS = 20, 50
_STEP = 5  # In days, as are the next four
_RUSHES = (35, 100, 190)  # A little longer than the usual times between refills
_SHORTEST_SILENCE, _SILENCE_AFTER, _YEAR = 30, 90, 380
_RUSH = Bound(high=2, p=0.001)
_FEW = 0.1


class _Rush(NamedTuple):
    measured: Measurement
    first: float = 0
    days: float = 0


def _late_records(inputs: CheckInputs) -> Measurement | str:
    cohort, day = inputs.cohort, inputs.design.day
    columns = {inputs.words.treatment: cohort.treatment_start}
    if inputs.design.has_comparator:
        columns[inputs.words.comparator or ""] = cohort.optional_times["comparator_start"]
    found = {name: _rush(cohort, starts, day) for name, starts in columns.items()}
    rushes = {name: rush for name, rush in found.items() if rush}
    if not rushes:
        return f"It needs {_FEWEST_STARTS} starts, and follow-up beyond the first of them."
    name = max(
        rushes, key=lambda name: (LATE_RECORDS.status(rushes[name].measured) != "pass", rushes[name].measured.value)
    )
    rush = rushes[name]
    settled = rush.first + rush.days * day

    def written(time: float) -> str:
        return str(np.datetime64(int(time), "D")) if cohort.time_kind == "date" else f"{time:g}"

    return rush.measured.saying(
        f"Starts of {name} begin at {written(rush.first)}. Let nobody enter before {written(settled)}: in an extract, "
        f"set `period.from` to that, or raise `look_back` by {settled - cohort.entry.min():g}. If the treatment was "
        "truly introduced then, the estimates stand."
    )


def _rush(cohort: Cohort, start: Floats, day: float) -> _Rush | None:
    """The rate of starting when starts begin, over the highest in any stretch as long in the year after.

    Against the highest, a programme that starts patients in waves shows no rush.
    """
    entry, exit = cohort.observed_after, cohort.observed_until
    starts = np.sort(start[(start > entry) & (start <= exit)])
    if len(starts) < _FEWEST_STARTS:
        return None
    # A few rows may have been entered late, with their true dates.
    earliest = starts[: len(starts) // 20 + 1]
    first = float(earliest[np.argmax(np.searchsorted(starts, earliest + _RUSHES[1] * day) - np.arange(len(earliest)))])
    edges = first - day / 2 + np.arange(0, _RUSHES[-1] + _YEAR + 1, _STEP) * day
    counts = np.searchsorted(starts, edges)
    until = np.maximum(np.fmin(exit, start), entry)
    at_risk = _sums_up_to(until, edges) - _sums_up_to(entry, edges)  # The untreated time before each edge

    waiting = int(((entry < edges[0]) & (until > edges[0])).sum())
    expected_before = at_risk[0] * (counts[-1] - counts[0]) / max(at_risk[-1] - at_risk[0], day)
    earlier_starts, month_before = int((start < edges[0]).sum()), first - _SHORTEST_SILENCE * day
    was_silent = at_risk[0] > _SHORTEST_SILENCE * day * waiting and earlier_starts < _FEW * expected_before
    # Events show that the other records go back further, even if observation does not.
    has_earlier_events = np.count_nonzero(cohort.events.times < month_before) > _FEW * len(cohort.events)
    was_silent |= has_earlier_events and earlier_starts < len(earliest)
    # A treatment in use goes on finding new users, so starts that then cease altogether are a programme's.
    still_waiting = ((entry < starts[-1]) & (until > starts[-1] + _SILENCE_AFTER * day)).sum()
    has_ceased = starts[-1] < first + _RUSHES[-1] * day and still_waiting >= len(starts) >= _MANY_STARTS
    rushes = []
    for days in _RUSHES:
        own = slice(0, (days + _YEAR) // _STEP + 1, days // _STEP)
        started, time = np.diff(counts[own]), np.diff(at_risk[own])
        later = 1 + np.flatnonzero(time[1:] > _FEW * time[0])
        if time[0] <= 0 or not len(later):
            continue
        k = later[np.argmax(np.maximum(started[later], 0.5) / time[later])]
        ratio = started[0] / time[0] / (max(started[k], 0.5) / time[k])
        p = binomial_tail(int(started[0]), int(started[0] + started[k]), time[0] / (time[0] + time[k]))
        # Refills are spread over weeks. With next to no other starts, one day's are a programme's.
        is_one_day = np.searchsorted(starts, first + day / 2) - counts[0] > (1 - _FEW) * len(starts)
        is_excused = bool(is_one_day or has_ceased or not was_silent)
        rushes.append(_Rush(Measurement(float(ratio), p, excused=is_excused), first, days))
    clear = [rush for rush in rushes if _RUSH.crossed_by(rush.measured)]
    return clear[-1] if clear else max(rushes, key=lambda rush: rush.measured.value or 0, default=None)


def _sums_up_to(times: Floats, edges: Floats) -> Floats:
    """For each edge, the sum of the times once each is cut at that edge."""
    times, edges = times - edges[0], edges - edges[0]
    passed = np.searchsorted(edges, times)
    sums, counts = (np.bincount(passed, each, len(edges) + 1).cumsum()[:-1] for each in (times, None))
    return np.asarray(sums + edges * (len(times) - counts))


LATE_RECORDS = Check(
    code="treatment_records_start_late",
    title="Treatment records that begin late",
    measure="The rate of starting when starts begin, over the highest in the year after",
    kind="ratio",
    applies_to=BOTH,
    take=_late_records,
    warn=(_RUSH,),
    unless="starts begin within a month of the other records, nearly all fall on one day, or none follows the rush",
    fields=("extract.period.from", "extract.look_back"),
    if_passed="There is no sign that the records of $treatment begin later than the others.",
    if_excused="Starts are most frequent at first, but not as they would be if their records began late.",
    advice=(
        "Hardly anybody starts for a time, and then many do at once. If the records of treatment begin only then, "
        "those already on it pass for new users at their first refill, so believe neither estimate."
    ),
)
CHECKS = (LATE_RECORDS,)
