"""The gathered cells as values: each patient's covariates, birth, death, spells and first treatment."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from perr.arrays import Floats
from perr.cohort.names import covariate_name
from perr.cohort.reading import DateOrder
from perr.errors import printable
from perr.inputs.extracts.ages import check_births
from perr.inputs.extracts.deaths import death_dates, read_deaths, real_deaths
from perr.inputs.extracts.gathering import Gathered
from perr.inputs.extracts.observation import Bounds
from perr.inputs.extracts.omop.person import birth_days, person_covariates
from perr.inputs.extracts.plan import Plan
from perr.inputs.extracts.records import Records, first_times, last_times
from perr.inputs.extracts.spec import ExtractPeriod
from perr.inputs.extracts.time_cells import TimeCells, read_together, with_plain_numbers
from perr.inputs.extracts.where.spec import time_of
from perr.inputs.options import FileFormat
from perr.inputs.parsing.covariates import as_iso_dates, date_covariates, read_covariates
from perr.inputs.problems import Place, ProblemCollector
from perr.inputs.spells import Spells
from perr.result import TimeKind


@dataclass(frozen=True, eq=False, repr=False)
class PatientValues:
    """By position in the roster. Covariates reach only as far as the patients whose row passed."""

    kind: TimeKind
    date_order: DateOrder | None
    covariates: dict[str, pa.Array]
    bounds: Bounds
    spells: Spells
    first_treatment: Floats


def read_patient_values(
    plan: Plan, gathered: Gathered, period: ExtractPeriod | None, format: FileFormat, collector: ProblemCollector
) -> PatientValues:
    period, count = period or ExtractPeriod(), len(gathered.roster.ids)
    covariates, birth = _traits(plan, gathered, format, collector)
    dated = date_covariates(covariates, format)
    own = {field: TimeCells(name, gathered.patients) for field, name in plan.patients.times.items()}
    for column in own.values():
        column.add(gathered.patients)
    parts = [*gathered.population, *gathered.observation, *gathered.treatment, *gathered.events]
    own_deaths = own.pop("death_time", None)
    deaths = (
        [own_deaths] if own_deaths else [column for records in gathered.deaths for column in records.times.values()]
    )
    columns = [*own.values(), *(column for records in parts for column in records.times.values())]
    times = read_together(columns, [*dated.values(), *death_dates(deaths, format, collector)], format, collector)
    read_deaths(deaths, times, format)
    _check_kind(times.kind, plan, period, collector)
    _check_present(plan, gathered, collector)
    if "birth_date" in own:
        check_births(own["birth_date"], times.kind, collector)
        birth = own["birth_date"].times()
    collector.raise_problems()

    spells = _spells(plan, gathered.observation, count, collector)
    timed = any(records.times for records in gathered.population)
    bounds = Bounds(
        period_from=time_of(period.from_),
        period_to=time_of(period.to),
        birth=None if birth is None else _padded(birth, count),
        joined_population=first_times(gathered.population, "time", count) if timed else None,
    )
    if deaths:
        death = _padded(own_deaths.times(), count) if own_deaths else first_times(gathered.deaths, "death_time", count)
        located = [(each.column, each.distinct_times) for each in deaths]
        real = real_deaths(death, gathered.roster.included, spells, bounds, times.kind, located, collector)
        bounds = replace(bounds, death=real)
    for name, dates in dated.items():
        covariates[name] = as_iso_dates(covariates[name], dates, times.date_order)
    first_treatment = first_times(gathered.treatment, "time", count)
    return PatientValues(times.kind, times.date_order, covariates, bounds, spells, first_treatment)


def _padded(times: Floats, count: int) -> Floats:
    return np.pad(times, (0, count - len(times)), constant_values=np.nan)


def _traits(
    plan: Plan, gathered: Gathered, format: FileFormat, collector: ProblemCollector
) -> tuple[dict[str, pa.Array], Floats | None]:
    """The covariates, and any births that they give."""
    batch = gathered.patients
    columns = {name: batch.column(name) for name in plan.patients.covariates if name in batch.cells}
    if plan.is_omop:
        return person_covariates(columns, format, collector), birth_days(columns, format, collector)
    columns = {covariate_name(name): column for name, column in columns.items()}
    with_plain_numbers(batch.reading, columns, format, collector)
    return read_covariates(columns, format, collector), None


def _check_kind(kind: TimeKind, plan: Plan, period: ExtractPeriod, collector: ProblemCollector) -> None:
    if plan.is_omop and kind != "date":
        collector.extend(
            [Place("extract.omop").problem("needs dates, such as 2020-12-31, but the tables hold numbers")]
        )
    for name, bound in (("from", period.from_), ("to", period.to)):
        if bound is not None and isinstance(bound, str) != (kind == "date"):
            collector.extend([Place(f"extract.period.{name}").problem(f"must be a {kind}, as the tables' times are")])


def _check_present(plan: Plan, gathered: Gathered, collector: ProblemCollector) -> None:
    required = [(records, "time") for records in (*gathered.population, *gathered.treatment, *gathered.events)]
    required += [] if plan.span else [(records, "entry") for records in gathered.observation]
    for records, field in required:
        if column := records.times.get(field):
            detail = "is missing"
            if not plan.is_omop:
                test = f'"{printable(records.selection.times[field])}": {{"not_in": [null]}}'
                detail += f"; to leave such rows out, add {test} to `{records.selection.path('where')}`"
            collector.add(column.column, np.isnan(column.distinct_times), detail)
    for records in gathered.deaths:
        if undated := int(np.isnan(records.all_times("death_time")).sum()):
            message = "Some rows of `death` have no `death_date`. Those persons are followed to their period's end."
            collector.warn("death_time_unreadable", message, undated)


def _spells(plan: Plan, observation: list[Records], count: int, collector: ProblemCollector) -> Spells:
    everyone = np.arange(count)
    if not observation:
        return Spells(everyone, np.full(count, -np.inf), np.full(count, np.inf))
    if plan.span:
        first = first_times(observation, "entry", count)
        last = np.fmax(last_times(observation, "entry", count), last_times(observation, "exit", count))
        return Spells(everyone, first, last).where(~np.isnan(first))
    (records,) = observation
    start, end = records.all_times("entry"), records.all_times("exit")
    if (reversed_spells := end < start).any():
        collector.add(records.located("exit"), reversed_spells, "is before the spell's entry")
        collector.raise_problems()
    return Spells(records.patients(), start, np.where(np.isnan(end), np.inf, end))
