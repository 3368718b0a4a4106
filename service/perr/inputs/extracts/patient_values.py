"""The gathered cells as values: each patient's covariates, birth, death, spells and treatments."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from perr.arrays import Floats
from perr.cohort.names import covariate_name
from perr.cohort.reading import DateOrder
from perr.inputs.extracts.deaths import real_deaths
from perr.inputs.extracts.gathering import Gathered
from perr.inputs.extracts.observation import Bounds
from perr.inputs.extracts.omop.person import birth_days, person_covariates
from perr.inputs.extracts.patients import joined_columns
from perr.inputs.extracts.plan import Plan
from perr.inputs.extracts.recorded_spells import recorded_spells
from perr.inputs.extracts.records import first_times, next_times
from perr.inputs.extracts.spec import ExtractPeriod
from perr.inputs.extracts.time_cells import TimeCells, with_plain_numbers
from perr.inputs.extracts.times import read_all_columns
from perr.inputs.extracts.treatments import treatment_ends
from perr.inputs.extracts.where.spec import time_of
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.covariates import as_iso_dates, date_covariates, read_covariates
from perr.inputs.problems import Column, ProblemCollector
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
    treatment_times: dict[str, Floats] = field(default_factory=dict)  # Such as `treatment_end`


def read_patient_values(
    plan: Plan,
    gathered: Gathered,
    period: ExtractPeriod,
    refill_gap: float,
    format: FileFormat,
    collector: ProblemCollector,
) -> PatientValues:
    count = len(gathered.roster.ids)
    covariates, birth = _traits(plan, gathered, format, collector)
    dated = date_covariates(covariates, format)
    times, own = read_all_columns(plan, gathered, period, list(dated.values()), format, collector)
    for name, dates in dated.items():
        covariates[name] = as_iso_dates(covariates[name], dates, times.date_order)
    if any(each.birth for each in own):
        birth = _end_to_end([each.birth for each in own], gathered)

    spells = recorded_spells(gathered.of(plan.observation), count, collector)
    population = gathered.of(plan.population)
    bounds = Bounds(
        period_from=time_of(period.from_),
        period_to=time_of(period.to),
        birth=None if birth is None else _padded(birth, count),
        joined_population=first_times(population, "time", count) if any(each.columns for each in population) else None,
    )
    death_rows = gathered.of(plan.deaths)
    if columns := [each.death for each in own if each.death] + [records.columns["time"] for records in death_rows]:
        in_patients = _padded(_end_to_end([each.death for each in own], gathered), count)
        located = [(each.column, each.distinct_values) for each in columns]

        def without_placeholders(deaths: Floats) -> Floats:
            return real_deaths(deaths, gathered.roster.included, spells, bounds, times.kind, located, collector)

        # Placeholders go first, or they would hide the death in another table or row.
        real = [without_placeholders(in_patients)]
        for records in death_rows:
            real.append(without_placeholders(first := first_times([records], "time", count)))
            hidden = next_times(records, "time", np.where(np.isnan(real[-1]), first, np.nan))
            real += [without_placeholders(hidden)] if np.isfinite(hidden).any() else []
        bounds = replace(bounds, death=np.fmin.reduce(real))

    found: dict[str, Floats] = {}
    for name, part in plan.treatments.items():
        found[f"{name}_start"] = first_times(gathered.of(part), "time", count)
        found[f"{name}_end"] = treatment_ends(name, gathered.of(part), count, refill_gap, times.kind, collector)
    return PatientValues(times.kind, times.date_order, covariates, bounds, spells, found.pop("treatment_start"), found)


def _padded(times: Floats, count: int) -> Floats:
    return np.pad(times, (0, count - len(times)), constant_values=np.nan)


def _end_to_end(columns: list[TimeCells | None], gathered: Gathered) -> Floats:
    """A column of each table of patients."""
    tables = zip(columns, gathered.patients, strict=True)
    return np.concatenate([column.values() if column else np.full(len(batch), np.nan) for column, batch in tables])


def _traits(
    plan: Plan, gathered: Gathered, format: FileFormat, collector: ProblemCollector
) -> tuple[dict[str, pa.Array], Floats | None]:
    """The covariates, and any births that they give."""
    tables = [
        {covariate_name(name): batch.column(name) for name in selection.covariates if name in batch.cells}
        for selection, batch in zip(plan.patients, gathered.patients, strict=True)
    ]
    if plan.is_omop:
        return person_covariates(tables[0], format, collector), birth_days(tables[0], format, collector)
    names = dict.fromkeys(name for columns in tables for name in columns)
    for columns, batch, selection in zip(tables, gathered.patients, plan.patients, strict=True):
        with_plain_numbers(batch.reading, columns, format, collector)
        for name in names.keys() - columns.keys():
            columns[name] = Column(cells.no_values(len(batch)), batch.place(selection.id), typed=True)
    joined = {name: joined_columns([columns[name] for columns in tables]) for name in names}
    return read_covariates(joined, format, collector), None
