"""Reading the tables that an extract names, and refusing a part that finds nothing in them."""

from collections.abc import Sequence
from dataclasses import dataclass

from perr.errors import InvalidInputError, refusal
from perr.inputs.extracts.names import raise_together
from perr.inputs.extracts.patients import PatientRows, Roster
from perr.inputs.extracts.plan import Plan
from perr.inputs.extracts.records import Records
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.tables.interface import Collector, Tables
from perr.inputs.extracts.where.identifying import tells_patients_apart
from perr.inputs.extracts.where.unmatched import nothing_matches, warn_of_unmet_values
from perr.inputs.options import FileFormat
from perr.inputs.problems import ProblemCollector, check_count, file_place
from perr.limits import Limits


@dataclass(frozen=True, eq=False, repr=False)
class Gathered:
    roster: Roster
    patients: Batch  # The first patients of the roster: those whose row passes `where`
    population: list[Records]
    observation: list[Records]
    deaths: list[Records]
    treatment: list[Records]
    events: list[Records]
    identifying: set[tuple[str, str]]  # The parts and columns of `where` that tell patients apart


def gather(plan: Plan, tables: Tables, format: FileFormat, limits: Limits, collector: ProblemCollector) -> Gathered:
    _check_names(plan, tables)
    patient_rows = PatientRows(plan.patients, format, limits, collector)
    tables.read([patient_rows])
    roster, patients = patient_rows.finish()
    if not len(patients):
        raise nothing_matches(plan.patients, tables, format, limits)
    identifying = set[tuple[str, str]]()

    def review_where(rows: Collector) -> None:
        selection = rows.selection
        columns = [name for name in selection.where if tells_patients_apart(selection, name, tables)]
        identifying.update((selection.part, name) for name in columns)
        warn_of_unmet_values(selection, rows.filter, columns, collector)

    review_where(patient_rows)

    def collect(*parts: list[Selection]) -> list[list[Records]]:
        groups = [[Records(selection, roster, format, limits, collector) for selection in part] for part in parts]
        everything = [records for group in groups for records in group]
        tables.read(everything)
        for records in everything:
            records.finish()
        collector.raise_problems()
        required = [group for group, part in zip(groups, parts, strict=True) if part and part is not plan.deaths]
        raise_together([error for group in required for error in _emptiness(group, tables, format, limits)])
        for records in everything:
            review_where(records)
            _warn_of_unknown_patients(records, collector)
        return groups

    (population,) = collect(plan.population)  # First, so that no other patient's rows are held.
    if population:
        members = roster.included & False
        for records in population:
            members[records.patients()] = True
        roster.keep(members, "not_in_population", "Not in the study's population")
    check_count(file_place(patients.reading.file), int(roster.included.sum()), limits.max_patients, "patients")
    observation, deaths, treatment, events = collect(plan.observation, plan.deaths, plan.treatment, plan.events)
    return Gathered(roster, patients, population, observation, deaths, treatment, events, identifying)


def _check_names(plan: Plan, tables: Tables) -> None:
    """All at once, and before any long read."""
    errors = []
    for selection in plan.selections:
        try:
            tables.check(selection)
        except InvalidInputError as error:
            errors.append(error)
    raise_together(errors)


def _emptiness(group: Sequence[Records], tables: Tables, format: FileFormat, limits: Limits) -> list[InvalidInputError]:
    if not any(records.filter.passed for records in group):
        return [nothing_matches(records.selection, tables, format, limits) for records in group]
    detail = (
        "matches no id in the patients table. Check that both columns hold the same kind of id; "
        "ids are text, so leading zeros and letter case count"
    )
    strangers = [records for records in group if 0 < records.filter.passed == records.unknown]
    return [refusal(records.selection.path("id"), detail) for records in strangers]


def _warn_of_unknown_patients(records: Records, collector: ProblemCollector) -> None:
    selection = records.selection
    if records.unknown:
        collector.warn(
            "unknown_patients_ignored",
            f"Some rows of `{selection.path()}` have an id that is not in the patients table, and were left out. "
            "Ids are text, so leading zeros and letter case count.",
            None if selection.needs == "first and last" else records.unknown,  # A database gives few of those rows.
        )
