"""The within-patient estimator's patients, rows and risk sets, the slow, obvious way and with no code of perr's."""

import math
from dataclasses import dataclass


def snapped(value):
    return round(value) if abs(value - round(value)) < 1e-9 else value


def up(value):
    return math.ceil(snapped(value))


@dataclass
class Person:
    position: int
    a: int
    z: int
    b: float
    first_start: float  # Of either treatment
    dies: bool  # At the end of follow-up
    stratum: tuple
    covariates: dict
    event_days: list
    amounts: list
    paused_days: set
    signal_days: list

    def days(self, after, until):
        return range(max(after, self.a) + 1, min(until, self.z) + 1)

    def events(self, after, until):
        return sum(after < day <= until for day in self.event_days)

    def amount(self, after, until):
        return sum(amount for day, amount in zip(self.event_days, self.amounts, strict=True) if after < day <= until)

    def at_risk(self, after, until):
        days = self.days(after, until)
        return len(days) - sum(day in days for day in self.paused_days)


@dataclass
class Row:
    person: Person
    s: int
    counts: float = 1.0

    @property
    def is_case(self):
        return self.person.b == self.s


@dataclass
class Pause:
    """An event that counts, with the end of its pause and the amounts of all the events that it stands for."""

    time: float
    end: float
    amount: float


def events_and_pauses(record, amount=None, during_events=False, after_events=0):
    pauses = []
    for k, time in sorted(enumerate(record["events"]), key=lambda pair: pair[1]):
        end = (record["event_ends"][k] if during_events else time) + after_events
        size = record["event_amounts"][k] if amount == "given" else record["event_ends"][k] - time if amount else 1
        if pauses and time <= pauses[-1].end + 1e-9:
            pauses[-1].end = max(pauses[-1].end, end)
            pauses[-1].amount += size
        else:
            pauses.append(Pause(time, end, size))
    return pauses


def person_of(position, record, design, step):
    """None for a patient who is left out."""
    entry, death = record["entry"], record.get("death_time")
    exit = record["exit"] if death is None else min(record["exit"], death)
    origin = entry if design.get("time_scale") == "since_entry" else 0
    shift = design.get("index_day") == "post"

    def day(time):
        return up((time - origin) / step)

    drugs = ["treatment", "comparator"] if design.get("compare_with") == "comparator" else ["treatment"]
    given = {drug: record[f"{drug}_start"] for drug in drugs if record.get(f"{drug}_start") is not None}
    starts = {drug: time - shift for drug, time in given.items() if time - shift < exit}
    if any(time <= entry for time in starts.values()) or len({day(given[drug]) for drug in starts}) < len(starts):
        return None

    first, *other = sorted(starts, key=starts.get) or [None]
    ends = [given[drug] for drug in other]
    if design.get("on_treatment") is not None and record.get(f"{first}_end") is not None:
        ends.append(record[f"{first}_end"] + design["on_treatment"].get("grace", 0))
    last = min([snapped((exit - origin) / step), *map(day, ends)])
    a, z = day(entry), math.floor(last)
    if first and snapped((starts[first] - origin) / step) >= last:
        first = None

    pauses = events_and_pauses(record, design.get("amount"), **design.get("not_at_risk", {}))
    counted = [each for each in pauses if a < day(each.time) <= z]
    signals = (design.get("within_patient") or {}).get("signals", [])
    return Person(
        position,
        a,
        z,
        b=day(starts[first]) if first == "treatment" else math.inf,
        first_start=day(starts[first]) if first else math.inf,
        dies=death is not None and snapped((death - origin) / step) <= last,
        stratum=tuple(record["covariates"][name] for name in design.get("matching", {}).get("exact", [])),
        covariates=record["covariates"],
        event_days=[day(each.time) for each in counted],
        amounts=[each.amount for each in counted],
        paused_days={each for pause in pauses for each in range(day(pause.time) + 1, day(pause.end) + 1)},
        signal_days=[{day(time) for time in record["streams"][name] if a < day(time) <= z} for name in signals],
    )


def people_of(records, design, step, needed):
    people = [
        person_of(position, record, design, step)
        for position, record in enumerate(records)
        if all(record["covariates"].get(name) is not None for name in needed)
    ]
    return [each for each in people if each]


def risk_sets_of(people, w):
    starts = {(each.stratum, each.b) for each in people if each.b < each.z and each.b - 1 - w > each.a}
    sets = [
        [
            Row(each, s)
            for each in people
            if each.stratum == stratum and each.a < s - 1 - w and s < each.z and s <= each.b
        ]
        for stratum, s in sorted(starts)
    ]
    return [rows for rows in sets if not all(row.is_case for row in rows)]


def calendar_blocks_of(people, w):
    """The risk sets of a comparator design: one row for each new user of either treatment."""
    rows = [Row(each, each.first_start) for each in people if each.a + 1 + w < each.first_start < each.z]
    blocks = {}
    for row in rows:
        alike = [other for other in rows if other.person.stratum == row.person.stratum]
        n, r = len(alike), sum(other.s < row.s for other in alike)
        blocks.setdefault((row.person.stratum, r * max(1, n // 40) // n), []).append(row)
    return [rows for _, rows in sorted(blocks.items()) if len({row.is_case for row in rows}) == 2]
