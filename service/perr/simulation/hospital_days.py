"""The days of hospital-like patients. On each, in this order, a patient may have an event, start or stop, and die."""

from typing import NamedTuple

import numpy as np

from perr.arrays import Flags, Floats, Ints
from perr.method.compiled import kernel
from perr.simulation.worsening import Spells

_BURST_DAYS, _DANGER_DAYS, _HIGH_USE_DAYS = 30, 14, 180
_WEEK, _ONSET_DAYS = 7, 3


class Patients(NamedTuple):
    entry: Ints
    follow_up: Ints
    event_chance: Floats
    event_growth: Floats  # The factor by which that chance changes from day to day
    start_chance: Floats
    onset_start_chance: Floats
    comparator_chance: Floats
    death_chance: Floats
    terminal_day: Floats  # Since entry, as are the visits
    visit_offsets: Ints
    visits: Floats
    comparator_luck: Floats
    stop_luck: Floats


class Course(NamedTuple):
    settling: Floats  # A factor on events, by days since entry
    settling_on_start: Floats
    calendar: Floats  # And by day
    comparator_calendar: Floats
    hr: float
    theta: float
    comparator_theta: float
    delta: float
    same_day_theta: float
    high_use_theta: float
    visit_theta: float
    launch_day: float
    burst: float
    stay: float
    treated_stay: float
    death_hr: float
    death_after_event: float
    decline_on_events: float
    decline_on_starts: float
    decline_deaths: float
    decline_build_up: float
    stop_rate: float
    stop_after_event: float


class Lives(NamedTuple):
    """What happened. Nobody takes both treatments, and a start or an end that never came is infinite."""

    exit: Floats
    died: Flags
    start: Floats
    end: Floats
    took_comparator: Flags
    event_counts: Ints
    event_times: Floats
    event_ends: Floats


@kernel
def live(patients: Patients, spells: Spells, course: Course, random: np.random.Generator, lives: Lives) -> bool:
    """Fill in `lives`. False if the events outgrow it.

    A thing happens once the chance of having escaped it so far falls below one uniform draw, which saves a draw a day.
    A seed must go on giving the same cohort, so any further luck is drawn elsewhere and comes with `patients`.
    """
    events = 0
    for patient in range(len(lives.exit)):
        entry, chance = patients.entry[patient], patients.event_chance[patient]
        event_luck, start_luck, death_luck = random.random(), random.random(), random.random()
        no_event = no_start = no_comparator = no_stop = alive = 1.0
        last = before_last = stay_end = last_visit = onset = began = worse_until = -np.inf
        spell, visit = spells.offsets[patient], patients.visit_offsets[patient]
        started, ended, takes_treatment, day = np.inf, np.inf, False, entry
        for since in range(1, patients.follow_up[patient] + 1):
            day = entry + since
            while spell < spells.offsets[patient + 1] and spells.onset[spell] <= since:
                onset, began, worse_until = spells.onset[spell], spells.began[spell], spells.until[spell]
                spell += 1
            if visit < patients.visit_offsets[patient + 1] and patients.visits[visit] == since:
                last_visit, visit = day, visit + 1
            severity, on_events, on_starts = 0.0, 1.0, 1.0
            if since < worse_until:
                severity, on_events, on_starts = 1.0, course.decline_on_events, course.decline_on_starts
                if since - began + 1 < course.decline_build_up:
                    severity = (since - began + 1) / course.decline_build_up
                    on_events, on_starts = on_events**severity, on_starts**severity

            chance *= patients.event_growth[patient]
            if day > stay_end:
                today = chance * course.settling[since] * course.calendar[day] * on_events
                today *= (course.hr if takes_treatment else 1) * (course.burst if day - last <= _BURST_DAYS else 1)
                no_event *= 1 - min(today, 1.0)
                if no_event <= event_luck:
                    if events == len(lives.event_times):
                        return False
                    stay = course.treated_stay if takes_treatment else course.stay
                    stay_end = day + (random.geometric(1 / max(stay, 1.0)) if course.stay else 0)
                    lives.event_times[events], lives.event_ends[events] = day, stay_end
                    events, lives.event_counts[patient] = events + 1, lives.event_counts[patient] + 1
                    before_last, last, no_event, event_luck = last, day, 1.0, random.random()

            if day < started and day > course.launch_day:
                urge = course.settling_on_start[since] * on_starts
                urge *= course.same_day_theta if day == last else 1
                urge *= course.high_use_theta if day - before_last < _HIGH_USE_DAYS else 1
                urge *= course.visit_theta if day - last_visit <= _WEEK else 1
                triggered, at_onset = day - last <= course.delta, since - onset < _ONSET_DAYS
                first = patients.onset_start_chance[patient] if at_onset else patients.start_chance[patient]
                first *= urge * (course.theta if triggered else 1)
                second = patients.comparator_chance[patient] * course.comparator_calendar[day]
                second *= urge * (course.comparator_theta if triggered else 1)
                no_start *= 1 - min(first, 1.0)
                no_comparator *= 1 - min(second, 1.0)
                if no_start <= start_luck:
                    started, takes_treatment = day, True
                elif no_comparator < patients.comparator_luck[patient]:
                    started, lives.took_comparator[patient] = day, True
            elif started < day < ended:
                no_stop *= 1 - min(course.stop_rate * (course.stop_after_event if day - last <= _WEEK else 1), 1.0)
                if no_stop < patients.stop_luck[patient]:
                    ended, takes_treatment = day, False

            today = patients.death_chance[patient] + course.decline_deaths * severity
            today *= course.death_hr if takes_treatment else 1
            alive *= 1 - min(today * (course.death_after_event if day - last <= _DANGER_DAYS else 1), 1.0)
            if alive < death_luck or since == patients.terminal_day[patient]:
                lives.died[patient] = True
                break
        lives.exit[patient], lives.start[patient], lives.end[patient] = day, started, ended
    return True
