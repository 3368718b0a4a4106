"""Counting-process rows, for refitting a model elsewhere. Our own fit never builds them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from perr.arrays import Floats, Ints
from perr.cohort.model import Cohort
from perr.design import Design, MatchingDesign
from perr.method.clock import Clock
from perr.method.counts import places_in_count
from perr.method.design_checks import outcome_of
from perr.method.matching.sets import MatchedSets, StoredSets
from perr.method.periods import prior_and_post
from perr.method.timeline import Timeline, build_timeline, clock_of
from perr.ragged import expand

EpisodeModel = Literal["cox", "ag", "corrected"]
Episodes = dict[str, NDArray[Any]]


def episodes_in_parts(
    cohort: Cohort, design: Design, matches: StoredSets, model: EpisodeModel, patients_at_once: int = 100_000
) -> Iterator[Episodes]:
    """The same rows as `episodes`, in memory that does not grow with their number."""
    design = design.model_copy(update={"matching": MatchingDesign(), "amount": None})  # No part needs these.
    cohort = replace(cohort, outcome=outcome_of(design))
    clock = clock_of(cohort, design, patients_at_once)
    order = np.lexsort((matches.patient, ~matches.treated, matches.match_set))
    for start in range(0, len(order), patients_at_once):
        part = {name: values[order[start : start + patients_at_once]] for name, values in vars(matches).items()}
        patients, part["patient"] = np.unique(part["patient"], return_inverse=True)
        rows = episodes(cohort.of_patients(patients), design, StoredSets(**part), model, clock)
        yield rows | {"patient": patients[rows["patient"]]}


def episodes(
    cohort: Cohort, design: Design, matches: StoredSets, model: EpisodeModel, clock: Clock | None = None
) -> Episodes:
    """Columns patient (position in the cohort), match_set, treated, post, start, stop, event and weight."""
    timeline = build_timeline(replace(cohort, outcome=outcome_of(design)), design, clock)
    timeline_position = np.empty(cohort.patient_count, dtype=np.int64)
    timeline_position[timeline.cohort_position] = np.arange(len(timeline))
    index = matches.corrected_index_time if model == "corrected" else matches.index_time
    order = np.lexsort((matches.patient, ~matches.treated, matches.match_set))
    patient = timeline_position[matches.patient]
    sets = MatchedSets(patient, matches.match_set, matches.treated, index, matches.weight, matches.longest_post)
    sets = sets.where(order[~np.isnan(index[order])])
    periods = prior_and_post(timeline, sets, design)

    # Other programs take one event a row, so a count's events are spread over the moments before their time.
    is_spread = timeline.is_counted and model != "cox"
    room = np.minimum(np.diff(timeline.clock.times, prepend=-np.inf), design.day) / 2

    def as_edges(times: Floats) -> Floats:
        return _clear_of_room(timeline, room, _on_ties(timeline, times)) if is_spread else _on_ties(timeline, times)

    edges = as_edges(periods.edges)

    # Each period gives a row for each event, then a censored one.
    first, end = periods.next_event[:, :-1].ravel(), periods.next_event[:, 1:].ravel()
    period, position = expand(first, end + 1)
    is_event, is_first = position < end[period], position == first[period]
    stop = edges[:, 1:].ravel()[period]
    stop[is_event] = timeline.event_times(position[is_event])
    if is_spread:
        stop[is_event] -= (room[timeline.event_ticks - 1] * places_in_count(timeline))[position[is_event]]
    start = np.where(is_first, edges[:, :-1].ravel()[period], np.roll(stop, 1))
    if len(timeline.pauses):
        continues_count = is_event.copy()
        continues_count[is_event] = ~timeline.is_first_at_its_time[position[is_event]]
        resumed = _past_pauses(timeline, sets.patient[period // 2], start)
        start = np.where(continues_count & ~is_first, start, as_edges(resumed))
    keep = is_event | (stop - start > timeline.tolerance)
    if model == "cox":
        keep &= is_first
    row, post = np.divmod(period[keep], 2)
    return {
        "patient": timeline.cohort_position[sets.patient[row]],
        "match_set": sets.match_set[row],
        "treated": sets.treated[row],
        "post": post.astype(np.bool_),
        "start": start[keep],
        "stop": stop[keep],
        "event": is_event[keep],
        "weight": sets.weight[row],
    }


def _on_ties(timeline: Timeline, times: Floats) -> Floats:
    """A time that is tied with an event time takes its value, so that other programs see the tie too."""
    nearest = np.append(-np.inf, timeline.clock.times)[timeline.clock.tick(times)]
    return np.where(times - nearest <= timeline.tolerance, nearest, times)


def _clear_of_room(timeline: Timeline, room: Floats, times: Floats) -> Floats:
    """A time in the room before an event time moves to its start, so that the risk set stays the same throughout."""
    tick = timeline.clock.tick(times)
    return np.asarray(np.minimum(times, np.append(timeline.clock.times - room, np.inf)[tick]))


def _past_pauses(timeline: Timeline, patient: Ints, start: Floats) -> Floats:
    """Each start, or the end of the patient's pause that holds it."""
    pauses = timeline.pauses
    begins = Clock.of(pauses.begin, timeline.tolerance)
    owner = np.repeat(np.arange(len(timeline)), np.diff(pauses.offsets))
    keys = owner * (len(begins) + 1) + begins.tick(pauses.begin)
    latest = np.searchsorted(keys, patient * (len(begins) + 1) + begins.tick(start), "right") - 1
    return np.where(latest >= pauses.offsets[patient], np.maximum(start, pauses.end[latest]), start)
