"""What to say when a part of an extract matches no row, or some of its values match none."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from perr.cohort.reading import FileReading
from perr.errors import InvalidInputError, printable, refusal
from perr.inputs.extracts.names import find_name, nearest, quoted
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.tables.interface import Collector, Tables
from perr.inputs.extracts.where.identifying import FEW_PATIENTS, tells_patients_apart
from perr.inputs.extracts.where.row_filter import RowFilter, spelled
from perr.inputs.extracts.where.spec import ColumnTest, as_list
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.problems import ProblemCollector
from perr.limits import Limits
from perr.result.identifying_values import UNMATCHED_VALUE, unmatched_message

_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class RowReview:
    tables: Tables
    format: FileFormat
    limits: Limits
    concept_names: Callable[[Collection[int]], Mapping[int, str]] | None

    def why_empty(self, rows: Collector, linked: Mapping[Selection, Collector]) -> list[InvalidInputError]:
        selection = rows.selection
        if not rows.filter.passed_but_for_links:
            return [self._nothing_matches(selection)]
        others = [linked[link.other] for link in selection.links]
        by_patient = ", and that `id` names the column of patients' ids" * any(e.selection.patient for e in others)
        detail = (
            f"links no chosen row of {quoted([selection.table])}. Check that both columns hold the same kind of value"
            f"{by_patient}; they are compared as text, so leading zeros and letter case count, unless the format "
            "option `leading_zeros` or `id_case` is `ignore`"
        )
        return [
            error
            for other in others
            for error in (
                [refusal(other.selection.path("on"), detail)] if other.filter.passed else self.why_empty(other, linked)
            )
        ]

    def _nothing_matches(self, selection: Selection) -> InvalidInputError:
        table = quoted([selection.table])
        for name, test in selection.where.items():
            values = self.tables.common_values(selection, name)
            if not values:
                detail = f"matches no row: {table} has no values of {quoted([name])}"
                return refusal(selection.path("where", name), detail)
            if not _any_passes(list(values), test, self.format):
                detail = f"matches no row of {table}{self._offer(selection, name, test, values)}"
                return refusal(selection.path("where", name), detail)
        if selection.any_of:
            both = " and its `where`" * bool(selection.where)
            return refusal(selection.path("any_of"), f"matches no row of {table}: none passes one of these{both}")
        if selection.where:
            detail = f"matches no row of {table}: no one row passes all of its tests"
            hint = "; if one of them is enough, list them under `any_of`" * (len(selection.where) > 1)
            return refusal(selection.path("where"), detail + hint)
        return refusal(selection.path("table"), f"{table} has no rows")

    def _offer(self, selection: Selection, name: str, test: ColumnTest, patients: Mapping[str, int]) -> str:
        # A linked table does not say whose its rows are, so a common value may be one patient's.
        if selection.is_linked or tells_patients_apart(selection, name, self.tables):
            return ""
        # A value that few patients share, such as a rare disease, may identify one. A cohort's id cannot.
        fewest = 1 if _is_cohort(selection) else max(FEW_PATIENTS, self.limits.mask_below)
        common = sorted((each for each in patients if patients[each] >= fewest), key=lambda v: (-patients[v], v))
        tests = (test.in_, test.codes, test.starts_with, test.contains)
        given = [text for tested in tests for value in as_list(tested) if (text := spelled(value))]
        if not (common and given):
            return ""
        if selection.concepts is None:  # Concept ids that look alike have nothing to do with each other.
            close = dict.fromkeys(value for text in given[:3] for value in nearest(text, common))
            if close:
                return f"; the nearest {'value is' if len(close) == 1 else 'values are'} {quoted(close)}"
        return f"; the commonest values of {quoted([name])} are {self._listed(selection, common[:_SHOWN])}"

    def _listed(self, selection: Selection, values: Sequence[str]) -> str:
        """Concepts come with their names."""
        if self.concept_names is None or _is_cohort(selection):
            return quoted(values)
        ids = {value: int(value) for value in values if value.isascii() and value.isdecimal() and len(value) < 16}
        names = self.concept_names(ids.values())
        return ", ".join(
            quoted([value]) + (f" ({printable(name)})" if (name := names.get(ids.get(value, -1))) else "")
            for value in values
        )

    def warn_of_idle_tests(self, rows: Collector, collector: ProblemCollector, *, may_be_empty: bool) -> list[str]:
        """Warn of whatever chose no row, since a misspelt value among good ones would lose rows in silence.

        Returns the tested columns that tell patients apart, whose values it does not quote.
        """
        selection, warned = rows.selection, len(collector.warnings)
        identifying = [name for name in selection.tested if tells_patients_apart(selection, name, self.tables)]
        for field, columns, test, unmet in rows.filter.idle_values():
            values = [spelled(value) for value in unmet]
            if selection.concepts is not None:
                absent = set(unmet)
                values = [str(concept) for concept, family in selection.concepts.items() if absent.issuperset(family)]
            if not values or any(find_name(name, selection.ids_and_times) for name in columns):
                continue
            path = selection.path(field, columns[0], test) if field == "where" else selection.path(field)
            of_in = test != "not_in"
            if set(columns) & set(identifying):
                collector.warn(UNMATCHED_VALUE, unmatched_message(path, "some values", of_in=of_in), len(values))
            else:
                listed = self._listed(selection, values[:_SHOWN]) + (" and others" if len(values) > _SHOWN else "")
                collector.warn(UNMATCHED_VALUE, unmatched_message(path, listed, of_in=of_in))
        if not (rows.filter.passed or may_be_empty or len(collector.warnings) > warned):
            collector.warn("extract_table_unmatched", f"`{selection.path()}` chose no row. Check for a mistake.")
        _warn_of_other_spellings(rows, collector)
        if rows.filter.partly_unwanted:
            collector.warn(
                "extract_list_kept",
                f"In `{selection.path()}`, some rows were kept whose list holds a value of `not_in` beside another "
                "value. To leave them out, list their other values too, or test one element, as in `coding[0].code`.",
                rows.filter.partly_unwanted,
            )
        return identifying


def _is_cohort(selection: Selection) -> bool:
    return selection.concepts is not None and selection.part.endswith(".cohort_id")


def _any_passes(values: list[str], test: ColumnTest, format: FileFormat) -> bool:
    reading = FileReading(table="", file="", kind="table", rows=len(values), columns=[])
    batch = Batch(reading, {"": ""}, {"": pa.array(values, cells.TEXT)}, None)
    return bool(RowFilter({"": test}, format).passing(batch, ProblemCollector()).any())


def _warn_of_other_spellings(rows: Collector, collector: ProblemCollector) -> None:
    selection, filter = rows.selection, rows.filter
    chosen = "Choose them with the test `codes`, and list each code both with and without those zeros"
    for count, fate, remedy in (
        (filter.nearly_chosen, "left out", chosen),
        (filter.nearly_left_out, "kept", "List each spelling in `not_in`"),
    ):
        if count:
            collector.warn(
                "extract_code_spellings",
                f"In `{selection.path()}`, some rows were {fate} whose code differs from a listed one only in "
                f"punctuation or leading zeros, or in a zero that a program added or dropped. {remedy}, if the codes "
                "are the same. A cell that holds several codes needs the test `contains`.",
                None if selection.needs == "first and last" else count,
            )
    if columns := filter.lost_zeros.columns:
        collector.warn(
            "extract_code_spellings",
            f"In `{selection.path()}`, some rows were left out whose code in {quoted(columns)} would start with a "
            "listed one if it had not lost its leading zeros. If they are the same codes, restore the zeros, or add "
            "each short code in full to `codes`, as `450` beside `045*`. A short prefix would take longer codes too.",
        )
