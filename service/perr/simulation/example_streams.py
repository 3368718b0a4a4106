"""The example's other records: admissions with their ends and costs, and negative controls."""

import numpy as np

from perr.arrays import Floats, Ints
from perr.cohort.model import Cohort
from perr.cohort.stream import LooseRecords, Stream

ADMISSIONS = "admissions"
# The care changes none of these. Each has its chance a day.
NEGATIVE_CONTROLS = {
    "dental_visits": 0.003,
    "eye_tests": 0.002,
    "foot_care": 0.002,
    "hearing_tests": 0.0015,
    "skin_checks": 0.002,
    "vaccinations": 0.003,
}

_ADMITTED_FROM_EMERGENCY, _PLANNED_RATE = 0.3, 0.001
_MEAN_NIGHTS = 5
_COST_OF_ADMITTING, _COST_OF_A_NIGHT, _COST_LOG_SD = 1200, 600, 0.6
_FRAILTY_SD = 0.5


def example_streams(cohort: Cohort, hr: float, random: np.random.Generator) -> dict[str, Stream]:
    """`hr` is the true effect on admissions, and so on bed-days and costs."""
    for_admissions, *for_controls = random.spawn(1 + len(NEGATIVE_CONTROLS))
    records = {ADMISSIONS: _admissions(cohort, hr, for_admissions)}
    for (name, rate), own in zip(NEGATIVE_CONTROLS.items(), for_controls, strict=True):
        records[name] = LooseRecords(*_on_random_days(cohort, rate, own))
    return {name: records[name].sorted(np.arange(cohort.patient_count)) for name in sorted(records)}


def _admissions(cohort: Cohort, hr: float, random: np.random.Generator) -> LooseRecords:
    """Some follow an emergency visit, and the others are planned. A stay ends by the exit, and before the next."""
    visits = cohort.events.where(random.random(cohort.event_count) < _ADMITTED_FROM_EMERGENCY)
    patient, day = _on_random_days(cohort, _PLANNED_RATE, random)
    kept = ~(day > cohort.treatment_start[patient]) | (random.random(len(day)) < hr)
    patient, day = _once_a_day(np.append(visits.owners, patient[kept]), np.append(visits.times, day[kept]))
    latest = np.where(np.roll(patient, -1) == patient, np.roll(day, -1) - 1, cohort.exit[patient])
    nights = np.minimum(random.geometric(1 / _MEAN_NIGHTS, len(day)), latest - day)
    cost = (_COST_OF_ADMITTING + _COST_OF_A_NIGHT * nights) * random.lognormal(0, _COST_LOG_SD, len(day))
    return LooseRecords(patient, day, ends=day + nights, amounts=cost.round())


def _on_random_days(cohort: Cohort, rate: float, random: np.random.Generator) -> tuple[Ints, Floats]:
    """Patients and days, at this rate times a frailty of the stream's own."""
    days = (cohort.exit - cohort.observed_after).astype(np.int64)
    frailty = random.lognormal(0, _FRAILTY_SD, cohort.patient_count)
    patient = np.repeat(np.arange(cohort.patient_count), random.poisson(rate * frailty * days))
    return _once_a_day(patient, cohort.entry[patient] + random.integers(days[patient]))


def _once_a_day(patient: Ints, day: Floats) -> tuple[Ints, Floats]:
    """In order of patient and day."""
    width = day.max() + 1
    patients, days = np.divmod(np.unique(patient * width + day), width)
    return patients.astype(np.int64), days
