"""Reading the tables that an extract names, and refusing a part that finds nothing in them."""

from collections.abc import Sequence
from dataclasses import dataclass

from perr.errors import InvalidInputError, refusal
from perr.inputs.extracts.names import raise_together
from perr.inputs.extracts.patients import PatientRows, Roster, roster_of
from perr.inputs.extracts.plan import Part, Plan
from perr.inputs.extracts.records import Records, RowTally
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.tables.interface import Collector, Tables
from perr.inputs.extracts.where.links import LinkedRows
from perr.inputs.extracts.where.unmatched import RowReview
from perr.inputs.options import FileFormat
from perr.inputs.problems import ProblemCollector, check_count, file_place
from perr.limits import Limits


@dataclass(frozen=True, eq=False, repr=False)
class Gathered:
    roster: Roster
    patients: list[Batch]  # For each table of patients, its chosen rows. In turn, they are the roster's first.
    records: dict[Selection, Records]
    identifying: set[tuple[str, str]]  # The parts and the tested columns that tell patients apart

    def of(self, *parts: Part) -> list[Records]:
        return [self.records[selection] for part in parts for selection in part]


def gather(plan: Plan, tables: Tables, format: FileFormat, limits: Limits, collector: ProblemCollector) -> Gathered:
    """Linked tables, the patients and the population come first, since they decide which other rows are held."""
    _check_names(plan, tables)
    review = RowReview(tables, format, limits, plan.concept_names)
    link_tests: dict[Selection, LinkedRows] = {}
    read: list[Collector] = []

    def read_all(collectors: Sequence[Collector]) -> None:
        tables.read(collectors)
        read.extend(collectors)

    waiting = [each for selection in plan.selections for each in selection.linked]
    while ready := [each for each in waiting if each not in link_tests and link_tests.keys() >= set(each.linked)]:
        links = [LinkedRows(selection, format, limits, collector, link_tests) for selection in ready]
        read_all(links)
        link_tests |= {rows.selection: rows for rows in links}

    def refuse_empty(parts: Sequence[Sequence[Collector]]) -> None:
        empty = [part for part in parts if not any(rows.filter.passed for rows in part)]
        raise_together([error for part in empty for rows in part for error in review.why_empty(rows, link_tests)])

    patient_rows = [PatientRows(selection, format, limits, collector, link_tests) for selection in plan.patients]
    read_all(patient_rows)
    roster, patients = roster_of(patient_rows, collector)
    refuse_empty([patient_rows])
    records: dict[Selection, Records] = {}
    tallies = _row_tallies(plan)

    def collect(selections: Sequence[Selection], required: Sequence[Part]) -> None:
        group = [Records(each, roster, format, limits, collector, link_tests, tallies[each]) for each in selections]
        records.update((each.selection, each) for each in group)
        read_all(group)
        for each in group:
            each.finish()
        collector.raise_problems()
        refuse_empty([[records[selection] for selection in part] for part in required])
        _refuse_strangers([records[selection] for part in required for selection in part])

    collect(plan.population, [plan.population])
    if plan.population:
        members = roster.included & False
        for selection in plan.population:
            members[records[selection].patients()] = True
        roster.keep(members, "not_in_population", "Not in the study's population")
    check_count(file_place(patients[0].reading.file), int(roster.included.sum()), limits.max_patients, "patients")
    others = [each for each in plan.selections if each not in records and each not in plan.patients]
    collect(others, [plan.observation, *plan.main_parts])

    identifying = set[tuple[str, str]]()
    for rows in (rows for rows in read if rows.selection not in plan.overlooked):
        columns = review.warn_of_idle_tests(rows, collector, may_be_empty=rows.selection in plan.deaths)
        identifying.update((rows.selection.part, name) for name in columns)
        if rows.selection in records:
            _warn_of_unknown_patients(records[rows.selection], collector)
        elif isinstance(rows, LinkedRows):
            rows.warn()
    return Gathered(roster, patients, records, identifying)


def _row_tallies(plan: Plan) -> dict[Selection, RowTally]:
    """The streams share one limit on rows, as do the exclusions and covariates. Any other part has its own."""
    own = (plan.population, plan.observation, plan.deaths, plan.treatment, plan.comparator, plan.overlooked)
    tallies: dict[Selection, RowTally] = {}
    for parts in (plan.streams.values(), plan.history_parts, *([part] for part in own)):
        tallies |= dict.fromkeys((selection for part in parts for selection in part), RowTally())
    return tallies


def _check_names(plan: Plan, tables: Tables) -> None:
    """All at once, and before any long read."""
    errors = []
    for selection in (each for own in plan.selections if own not in plan.overlooked for each in (own, *own.linked)):
        try:
            tables.check(selection)
        except InvalidInputError as error:
            errors.append(error)
    raise_together(errors)


def _refuse_strangers(group: Sequence[Records]) -> None:
    detail = (
        "matches no id in the patients table. Check that both columns hold the same kind of id; "
        "ids are text, so leading zeros and letter case count"
    )
    strangers = [records for records in group if 0 < records.filter.passed == records.unknown]
    raise_together([refusal(records.selection.path("id"), detail) for records in strangers])


def _warn_of_unknown_patients(records: Records, collector: ProblemCollector) -> None:
    selection = records.selection
    if records.unknown:
        collector.warn(
            "unknown_patients_ignored",
            f"Some rows of `{selection.path()}` have an id that is not in the patients table, and were left out. "
            "Ids are text, so leading zeros and letter case count.",
            None if selection.needs == "first and last" else records.unknown,  # A database gives few of those rows.
        )
