"""The patients who were sent, and who is still included after each rule."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags, Ints
from perr.errors import TooLargeError, printable
from perr.inputs.extracts.selection import Batch, Selection, concatenated
from perr.inputs.extracts.where.part_filter import LinkTests, PartFilter
from perr.inputs.extracts.where.row_filter import as_texts
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.id_index import IdIndex
from perr.inputs.parsing.identifiers import as_whole_numbers, read_ids, read_labels
from perr.inputs.problems import Column, Place, ProblemCollector, check_count, file_place
from perr.limits import Limits
from perr.result import AttritionRow


@dataclass(eq=False, repr=False)
class Roster:
    ids: pa.Array
    included: Flags
    attrition: list[AttritionRow] = field(default_factory=list)

    @classmethod
    def of(cls, ids: pa.Array) -> "Roster":
        return cls(ids, np.ones(len(ids), dtype=bool))

    @cached_property
    def index(self) -> IdIndex:
        return IdIndex(self.ids)

    def positions_in(self, chosen: Ints) -> Ints:
        """Each patient's position in `chosen`, or −1."""
        position = np.full(len(self.ids), -1)
        position[chosen] = np.arange(len(chosen))
        return position

    def keep(self, kept: Flags | Ints, code: str, description: str) -> int:
        """Leave out everyone else, and return how many that is."""
        staying = np.zeros(len(self.ids), dtype=bool)
        staying[kept] = True
        before = int(self.included.sum())
        self.included = self.included & staying
        dropped = before - int(self.included.sum())
        if dropped:
            self.attrition.append(
                AttritionRow(
                    stage="eligibility",
                    code=code,
                    description=description,
                    before=before,
                    dropped=dropped,
                    remaining=before - dropped,
                )
            )
        return dropped


class PatientRows:
    """Collects a table of patients. Of a row that is not chosen, only the id is kept."""

    def __init__(
        self, selection: Selection, format: FileFormat, limits: Limits, collector: ProblemCollector, links: LinkTests
    ) -> None:
        self.selection = selection
        self.filter = PartFilter(selection, format, links)
        self._limits, self._collector = limits, collector
        self._kept: list[Batch] = []
        self._other_ids: list[Batch] = []
        self._others_passed: list[np.ndarray] = []
        self._rows = self._bytes = 0

    def add(self, batch: Batch) -> None:
        selection = self.selection
        passed = self.filter.steps_passed(batch, self._collector)
        keep = passed == self.filter.steps
        self._kept.append(batch.only(selection.id, *selection.times.values(), *selection.covariates).where(keep))
        self._other_ids.append(batch.only(selection.id).where(~keep))
        self._others_passed.append(passed[~keep])
        self._rows += len(batch)
        self._bytes += sum(
            values.nbytes for part in (self._kept, self._other_ids) for values in part[-1].cells.values()
        )
        if self._rows > self._limits.max_events:
            check_count(file_place(batch.reading.file), self._rows, self._limits.max_patients, "patients")
        if self._bytes > self._limits.max_unpacked_bytes:
            raise TooLargeError(
                f"The patients of {batch.reading.file} take more than the {self._limits.max_unpacked_bytes:,} bytes "
                "allowed (PERR_MAX_UNPACKED_BYTES). Name fewer covariates, or narrow `patients.where`."
            )

    def finish(self) -> tuple[Batch, pa.Array, np.ndarray]:
        """The chosen rows, and the other rows' ids, each with the number of steps that it passed."""
        kept, others = concatenated(self._kept), concatenated(self._other_ids).column(self.selection.id)
        self._kept, self._other_ids = [], []
        if not self._rows:
            raise file_place(kept.reading.file).refusal("has no patients")
        labels = read_labels(others, ProblemCollector())
        return kept, labels if others.typed else as_whole_numbers(labels), np.concatenate(self._others_passed)


def roster_of(tables: Sequence[PatientRows], collector: ProblemCollector) -> tuple[Roster, list[Batch]]:
    """The roster, and each table's chosen rows. Those come first in the roster, in their order."""
    chosen, labels, passed = zip(*(rows.finish() for rows in tables), strict=True)
    columns = [batch.column(rows.selection.id) for batch, rows in zip(chosen, tables, strict=True)]
    ids = read_ids(joined_columns(columns), collector)
    collector.raise_problems()
    steps = [_steps(rows.selection) for rows in tables]
    earlier_steps = np.cumsum([0, *map(len, steps)])
    # A patient may have several rows, of which the extract chooses one.
    others = pa.concat_arrays(labels)
    is_new = cells.present(others) & ~cells.flags(pc.is_in(others, value_set=ids))
    other_ids, position = cells.distinct(others.filter(is_new))
    furthest = np.zeros(len(other_ids), dtype=np.int64)
    reached = np.concatenate([own + earlier for own, earlier in zip(passed, earlier_steps[:-1], strict=True)])
    np.maximum.at(furthest, position, reached[is_new])
    furthest = np.concatenate([np.full(len(ids), earlier_steps[-1]), furthest])
    roster = Roster.of(pa.concat_arrays([ids, other_ids]))
    for step, description in enumerate(each for own in steps for each in own):
        roster.keep(furthest > step, "patients_where", description)
    return roster, list(chosen)


def _steps(selection: Selection) -> list[str]:
    """What those have in common who fail each step of a filter."""
    linked = " or ".join(printable(link.other.table) for link in selection.links)
    return [
        *(f"Did not meet the extract's test of {printable(column)}" for column in selection.where),
        *["Met none of the extract's alternative tests"] * bool(selection.any_of),
        *[f"Had no chosen row in {linked}"] * bool(linked),
    ]


def joined_columns(columns: Sequence[Column]) -> Column:
    """Columns of several tables, end to end. If their types differ, it holds text."""
    if len(columns) == 1:
        return columns[0]
    types = {column.values.type for column in columns if column.values.null_count < len(column.values)}
    kind = types.pop() if len(types) == 1 else cells.TEXT
    values = [
        pa.nulls(len(each), kind) if each.null_count == len(each) else each if each.type == kind else as_texts(each)
        for each in (column.values for column in columns)
    ]
    starts = np.cumsum([0, *map(len, values)])

    def place(k: int) -> Place:
        table = int(np.searchsorted(starts, k, side="right")) - 1
        return columns[table].place(k - int(starts[table]))

    joined = Column(pa.concat_arrays(values), place, all(each.typed and each.values.type == kind for each in columns))
    joined.refused = np.concatenate([column.refused for column in columns])
    return joined
