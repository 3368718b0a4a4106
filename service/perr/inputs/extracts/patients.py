"""The patients who were sent, and who is still included after each rule."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Flags, Ints
from perr.errors import TooLargeError, printable
from perr.inputs.extracts.selection import Batch, Selection, concatenated
from perr.inputs.extracts.where.row_filter import RowFilter
from perr.inputs.options import FileFormat
from perr.inputs.parsing import cells
from perr.inputs.parsing.identifiers import as_whole_numbers, read_ids, read_labels
from perr.inputs.problems import ProblemCollector, check_count, file_place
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
    """Collects the patients table. Of a row that fails `where`, only the id is kept."""

    def __init__(self, selection: Selection, format: FileFormat, limits: Limits, collector: ProblemCollector) -> None:
        self.selection = selection
        self.filter = RowFilter(selection.where, format)
        self._limits, self._collector = limits, collector
        self._kept: list[Batch] = []
        self._other_ids: list[Batch] = []
        self._others_passed: list[np.ndarray] = []
        self._rows = self._bytes = 0

    def add(self, batch: Batch) -> None:
        selection = self.selection
        passed = self.filter.columns_passed(batch, self._collector)
        keep = passed == len(selection.where)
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

    def finish(self) -> tuple[Roster, Batch]:
        """Those whose row passes come first in the roster, in the batch's order."""
        kept, others = concatenated(self._kept), concatenated(self._other_ids).column(self.selection.id)
        self._kept, self._other_ids = [], []
        if not self._rows:
            raise file_place(kept.reading.file).refusal("has no patients")
        ids = read_ids(kept.column(self.selection.id), self._collector)
        self._collector.raise_problems()
        # A table may hold several rows of a patient, of which `where` chooses one.
        labels = read_labels(others, ProblemCollector())
        labels = labels if others.typed else as_whole_numbers(labels)
        is_new = cells.present(labels) & ~cells.flags(pc.is_in(labels, value_set=ids))
        other_ids, position = cells.distinct(labels.filter(is_new))
        passed = np.zeros(len(other_ids), dtype=np.int8)
        np.maximum.at(passed, position, np.concatenate(self._others_passed)[is_new])
        passed = np.concatenate([np.full(len(ids), len(self.selection.where)), passed])
        roster = Roster.of(pa.concat_arrays([ids, other_ids]))
        for step, column in enumerate(self.selection.where):
            roster.keep(passed > step, "patients_where", f"Did not meet the extract's test of {printable(column)}")
        return roster, kept
