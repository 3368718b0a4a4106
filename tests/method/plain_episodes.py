"""The paper's episodes with a comparator or with stopping, from the raw records and with no code of perr's."""

import math
from collections import Counter
from dataclasses import dataclass

from tests.method.within_patient.plain_rows import events_and_pauses, up


@dataclass
class History:
    entry: float
    exit: float
    start: float | None  # Of the treatment that they started first
    stop: float  # Where `on_treatment` ends their follow-up
    treated: bool
    pauses: list
    stratum: tuple


def history_of(record, design):
    """None for a patient who is left out."""
    origin = record["entry"] if design.get("time_scale") == "since_entry" else 0
    shift, has_comparator = design.get("index_day") == "post", design.get("compare_with") == "comparator"
    times = {name: value - origin for name, value in record.items() if isinstance(value, float)}
    entry, exit = times["entry"], min(times["exit"], times.get("death_time", math.inf))
    drugs = ["treatment", "comparator"] if has_comparator else ["treatment"]
    starts = {drug: time for drug in drugs if (time := times.get(f"{drug}_start", math.inf)) - shift < exit}
    if any(time - shift <= entry for time in starts.values()) or len(set(map(up, starts.values()))) < len(starts):
        return None
    first, *other = sorted(starts, key=starts.get) or [None]
    stop = math.inf
    if design.get("on_treatment") is not None and f"{first}_end" in times:
        stop = up(times[f"{first}_end"] + design["on_treatment"].get("grace", 0))
    exit = min(exit, stop, *(up(starts[drug]) for drug in other))
    start = starts[first] - shift if first and starts[first] - shift < exit else None
    if has_comparator and start is None:
        return None
    pauses = events_and_pauses(record, **design.get("not_at_risk", {}))
    for pause in pauses:
        pause.time, pause.end = pause.time - origin, pause.end - origin
    matching, values = design.get("matching", {}), record["covariates"]
    bands = [values[name] // width for name, width in matching.get("bands", {}).items()]
    stratum = (*(values[name] for name in matching.get("exact", [])), *bands)
    return History(entry, exit, start, stop, start is not None and first == "treatment", pauses, stratum)


def comparator_weights(histories):
    """By id, for all who are in a stratum that has both treatments."""
    sizes = Counter((each.stratum, each.treated) for each in histories.values())
    return {
        name: sizes[each.stratum, True] / sizes[each.stratum, each.treated]
        for name, each in histories.items()
        if sizes[each.stratum, True] and sizes[each.stratum, False]
    }


def moved_index(history, index, delta, theta):
    """Equation 4, for θ over 1."""
    last = max((each.time for each in history.pauses if history.entry < each.time <= index + 1e-9), default=None)
    if last is None:
        return index
    return index + ((1 - theta) * delta if last + theta * delta < index else (index - last) * (1 / theta - 1))


def episodes_of(history, index, design, longest_post=math.inf):
    """(post, start, stop, event) for each interval at risk."""
    prior = max(history.entry, index - design["prior_window"]), index
    post = index, min(history.exit, index + design["post_window"], index + longest_post)
    rows = []
    for is_post, (start, end) in enumerate([prior, post]):
        begins = start
        for pause in history.pauses:
            if begins + 1e-9 < pause.time <= end + 1e-9:
                rows.append((is_post, start, pause.time, 1))
            if pause.time <= end + 1e-9:
                start = max(start, pause.end)
        if end - start > 1e-9:
            rows.append((is_post, start, end, 0))
    return rows
