"""The cohort of the patients who are observed: the last step of an extract, and of OMOP tables sent without one."""

from dataclasses import replace

import pyarrow as pa

from perr.cohort.assembler import assemble_cohort
from perr.cohort.model import Cohort
from perr.cohort.reading import FileReading, Reading
from perr.cohort.stream import LooseRecords
from perr.inputs.extracts.ages import whole_years
from perr.inputs.extracts.patient_values import PatientValues
from perr.inputs.extracts.patients import Roster
from perr.inputs.problems import ProblemCollector
from perr.inputs.spells import Spells


def observed_cohort(
    values: PatientValues,
    roster: Roster,
    observed: Spells,
    streams: dict[str, LooseRecords],
    readings: list[FileReading],
    collector: ProblemCollector,
) -> Cohort:
    """Assemble the patients of `observed`, which has one spell for each. `streams` name them by position."""
    covariates = _covariates(values, observed, collector)
    optional_times = {"death_time": values.bounds.death, **values.treatment_times}
    cohort = assemble_cohort(
        time_kind=values.kind,
        ids=roster.ids.take(observed.person),
        entry=observed.start,
        exit=observed.end,
        treatment_start=values.first_treatment[observed.person],
        streams=streams,
        optional_times={name: each[observed.person] for name, each in optional_times.items() if each is not None},
        covariates=covariates,
        warnings=collector.warnings,
    )
    reading = Reading(files=readings, date_order=values.date_order) if readings else None
    return replace(cohort, reading=reading, attrition=roster.attrition)


def _covariates(values: PatientValues, observed: Spells, collector: ProblemCollector) -> dict[str, pa.Array]:
    covariates = {name: column.take(observed.person) for name, column in values.covariates.items()}
    if values.bounds.birth is not None:
        ages = whole_years(values.bounds.birth[observed.person], observed.start)
        covariates["age"] = pa.array(ages, from_pandas=True)
    for name in [name for name, column in covariates.items() if column.null_count == len(column)]:
        collector.warn("empty_covariate", f"The covariate `{name}` has no values, and was left out.")
        del covariates[name]
    return covariates
