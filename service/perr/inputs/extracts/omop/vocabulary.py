"""What the CDM's vocabulary says of concepts: their descendants and their names."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

import numpy as np

from perr.inputs.extracts.omop.person import whole_numbers
from perr.inputs.extracts.omop.spec import LONGEST_NAME
from perr.inputs.extracts.selection import Batch, Selection
from perr.inputs.extracts.tables.interface import Tables
from perr.inputs.extracts.where.part_filter import PartFilter
from perr.inputs.extracts.where.row_filter import as_texts
from perr.inputs.extracts.where.spec import ColumnTest
from perr.inputs.options import FileFormat
from perr.inputs.problems import ProblemCollector
from perr.result.omop_visits import STANDARD_VISITS

_ANCESTOR, _DESCENDANT = "ancestor_concept_id", "descendant_concept_id"
_ID, _NAME = "concept_id", "concept_name"


def one_of(values: Sequence[int]) -> ColumnTest:
    return ColumnTest.model_construct(in_=list(values))  # A concept may have more descendants than a user may list.


class Vocabulary:
    """`concepts` are those that the extract lists, and `concept_table` is None where there is none."""

    def __init__(self, tables: Tables, format: FileFormat, concepts: Sequence[int], concept_table: str | None) -> None:
        self._tables, self._format, self._concepts, self._concept_table = tables, format, concepts, concept_table
        self._names, self._asked = dict(STANDARD_VISITS), set(STANDARD_VISITS)

    def descendants(self, table: str | None, collector: ProblemCollector) -> Mapping[int, set[int]]:
        families: dict[int, set[int]] = defaultdict(set)
        if self._concepts and table:
            for batch in self._rows(table, _ANCESTOR, self._concepts, _DESCENDANT, collector):
                pairs = [
                    whole_numbers(batch.column(name), self._format, collector) for name in (_ANCESTOR, _DESCENDANT)
                ]
                for ancestor, descendant in np.array(pairs).T[~np.isnan(sum(pairs))].tolist():
                    families[int(ancestor)].add(int(descendant))
        if self._concepts and not families:
            message = (
                "No descendants were found, since `concept_ancestor` is absent or has none of these concepts. Only "
                "rows with exactly these concept ids count, so an ingredient's id misses its products."
            )
            collector.warn("omop_no_descendants", message)
        return families

    def names(self, concepts: Collection[int]) -> Mapping[int, str]:
        """Those that are known. The first call reads all that the extract lists, so one read is usually enough."""
        if self._concept_table and not self._asked.issuperset(concepts):
            wanted = sorted({*concepts, *self._concepts} - self._asked)
            self._asked.update(wanted)
            # Names are only a help, so a table that is closed to us or cannot be read costs nothing but them.
            with suppress(Exception):
                for batch in self._rows(self._concept_table, _ID, wanted, _NAME, ProblemCollector()):
                    ids = whole_numbers(batch.column(_ID), self._format, ProblemCollector()).tolist()
                    named = zip(ids, as_texts(batch.cells[_NAME]).to_pylist(), strict=True)
                    self._names |= {int(id): name[:LONGEST_NAME] for id, name in named if name}
        return {concept: self._names[concept] for concept in concepts if concept in self._names}

    def _rows(self, table: str, key: str, ids: Sequence[int], column: str, collector: ProblemCollector) -> list[Batch]:
        rows = _ChosenRows(
            Selection("omop", table, column, where={key: one_of(ids)}, concepts={}), self._format, collector
        )
        self._tables.read([rows])
        return rows.batches


class _ChosenRows:
    def __init__(self, selection: Selection, format: FileFormat, collector: ProblemCollector) -> None:
        self.selection, self.filter, self._collector = selection, PartFilter(selection, format), collector
        self.batches: list[Batch] = []

    def add(self, batch: Batch) -> None:
        self.batches.append(batch.where(self.filter.passing(batch, self._collector)))
