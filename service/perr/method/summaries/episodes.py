"""Counting-process rows, for refitting a model elsewhere. Our own fit never builds them."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from perr.cohort.model import Cohort
from perr.design import Design
from perr.method.matching.sets import MatchedSets, StoredSets
from perr.method.periods import prior_and_post
from perr.method.ragged import expand
from perr.method.timeline import build_timeline

EpisodeModel = Literal["cox", "ag", "corrected"]


def episodes(cohort: Cohort, design: Design, matches: StoredSets, model: EpisodeModel) -> dict[str, NDArray[Any]]:
    """Columns patient (position in the cohort), match_set, treated, post, start, stop and event."""
    timeline = build_timeline(cohort, design)
    timeline_position = np.empty(cohort.patient_count, dtype=np.int64)
    timeline_position[timeline.cohort_position] = np.arange(len(timeline))
    index = matches.corrected_index_time if model == "corrected" else matches.index_time
    order = np.lexsort((matches.patient, ~matches.treated, matches.match_set))
    sets = MatchedSets(timeline_position[matches.patient], matches.match_set, matches.treated, index)
    sets = sets.where(order[~np.isnan(index[order])])
    periods = prior_and_post(timeline, sets, design)

    # An edge that is tied with an event time takes its value, so that other programs see the tie too.
    time_of_tick = np.append(-np.inf, timeline.clock.times)
    nearest = time_of_tick[periods.edge_ticks]
    edges = np.where(periods.edges - nearest <= timeline.tolerance, nearest, periods.edges)

    # Each period gives a row for each event, then a censored one.
    first, end = periods.next_event[:, :-1].ravel(), periods.next_event[:, 1:].ravel()
    period, position = expand(first, end + 1)
    is_event, is_first = position < end[period], position == first[period]
    stop = edges[:, 1:].ravel()[period]
    stop[is_event] = timeline.event_times(position[is_event])
    start = np.where(is_first, edges[:, :-1].ravel()[period], np.roll(stop, 1))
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
    }
