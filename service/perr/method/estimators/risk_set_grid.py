"""The cohort on the risk-set estimator's grid of whole days."""

from dataclasses import dataclass

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.design import Design
from perr.method.estimators.risk_set_sweep import Members, Starts
from perr.method.matching.strata import MISSING
from perr.method.timeline import Timeline
from perr.ragged import expand, offsets_of, stable_order

# Past these the sweep would take minutes, for a resolution that no event record has.
_MOST_DAYS = 2_000_000
_MOST_VISITS = 3e10


class GridTooFineError(Exception):
    pass


@dataclass(frozen=True, repr=False)
class Grid:
    days: int
    members: Members
    starts: Starts
    treated: Ints  # Timeline positions of the treated patients used, in the order of `starts`.
    prior_events: Floats  # m
    post_events: Floats  # n

    @property
    def typical_risk_set(self) -> float:
        """The harmonic mean over the treated, since a patient's own share in the risk set is what biases."""
        sizes = self.members.joining_offsets[1:] - self.members.leaving_offsets[:-1]
        return len(self.treated) / float((np.diff(self.starts.treated_offsets) / sizes).sum())


def lay_grid(timeline: Timeline, design: Design, *, washout: float, step: float) -> Grid | None:
    """None if no treated patient has both prior and post days."""

    def ceil(times: Floats | float) -> Floats:
        return np.asarray(np.ceil((times - timeline.tolerance) / step))

    def floor(times: Floats | float) -> Floats:
        return np.asarray(np.floor((times + timeline.tolerance) / step))

    entry, exit_, start = ceil(timeline.entry), floor(timeline.exit), ceil(timeline.treatment_start)
    in_stratum = timeline.stratum != MISSING
    treated = np.flatnonzero(timeline.treated & in_stratum)
    prior_to = start[treated] - 1 - ceil(washout)
    prior_from = np.maximum(entry[treated], start[treated] - 1 - ceil(washout + (design.prior_window or np.inf)))
    post_to = np.minimum(exit_[treated], start[treated] + floor(design.post_window or np.inf))
    usable = (prior_from < prior_to) & (start[treated] < post_to)
    if not usable.any():
        return None

    # Days before the first event or start, and after the last, add nothing: the grid ends there.
    day_of_tick = ceil(timeline.clock.times)
    landmarks = np.concatenate([day_of_tick, start[treated[usable]]])
    first_day, last_day = landmarks.min() - 2, landmarks.max() + 1
    if last_day - first_day > _MOST_DAYS or np.abs(landmarks).max() > 2**52:
        raise GridTooFineError
    days = int(last_day - first_day) + 1

    def on_grid(day: Floats) -> Ints:
        return np.asarray(np.clip(day, first_day, last_day) - first_day, dtype=np.int64)

    # A key is a stratum and a day. Ordered so, each patient is in the risk sets of one range of starts.
    stratum_base = timeline.stratum * days
    start_day = on_grid(start)
    used = np.flatnonzero(usable)
    used = used[np.argsort((stratum_base + start_day)[treated[used]], kind="stable")]
    treated = treated[used]
    keys, first_treated = np.unique((stratum_base + start_day)[treated], return_index=True)
    prior_from_day, post_to_day = on_grid(prior_from[used]), on_grid(post_to[used])
    starts = Starts(
        day=keys % days,
        earliest=np.minimum.reduceat(prior_from_day, first_treated),
        latest=np.maximum.reduceat(post_to_day, first_treated),
        treated_offsets=np.append(first_treated, len(treated)),
        prior_from=prior_from_day,
        prior_to=on_grid(prior_to[used]),
        post_to=post_to_day,
    )
    if (starts.latest - starts.earliest).sum() > _MOST_VISITS:
        raise GridTooFineError

    entry_day, exit_day = on_grid(entry), on_grid(exit_)
    joins = np.searchsorted(keys, stratum_base + entry_day, "right")
    leaves = np.searchsorted(keys, stratum_base + np.minimum(start_day, exit_day), "right") - 1
    is_member = in_stratum & (joins <= leaves)

    owner = timeline.event_owners
    event_day = on_grid(day_of_tick)[timeline.event_ticks - 1]
    observed = (event_day > entry_day[owner]) & (event_day <= exit_day[owner])
    on_treatment = timeline.event_ticks > timeline.clock.tick(timeline.treatment_start)[owner]
    members = Members(
        entry_day,
        exit_day,
        offsets_of(np.bincount(owner[observed], minlength=len(timeline))),
        event_day[observed],
        on_treatment[observed],
        *_group_by_start(joins, is_member, len(keys)),
        *_group_by_start(leaves, is_member, len(keys)),
    )

    row, event = expand(members.event_offsets[treated], members.event_offsets[treated + 1])
    own_day = members.event_day[event]

    def own_events(after: Ints, up_to: Ints) -> Floats:
        inside = (own_day > after[row]) & (own_day <= up_to[row])
        return np.bincount(row[inside], minlength=len(treated)).astype(np.float64)

    prior_events, post_events = (
        own_events(starts.prior_from, starts.prior_to),
        own_events(start_day[treated], starts.post_to),
    )
    return Grid(days, members, starts, treated, prior_events, post_events)


def _group_by_start(start: Ints, is_member: Flags, starts: int) -> tuple[Ints, Ints]:
    patients = np.flatnonzero(is_member)
    own = start[patients]
    return offsets_of(np.bincount(own, minlength=starts)), patients[stable_order(own)]
