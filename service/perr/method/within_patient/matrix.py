"""The start model's matrix X, and its products. Few terms are not 0 in any row, so X is never built.

A row's terms come from *slots*. In each slot it has a *level*, and a table gives each level's two columns and their
values. Every row has terms in the first slot. In the others, level 0 is nothing. The kernels know no more of the terms.

Most rows have nothing beyond the first slot. The kernels test for that before they loop, which is far quicker.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from perr.arrays import Floats, Ints
from perr.method.compiled import kernel
from perr.method.within_patient.rows import Part, Rows, SetNumbers

Levels = NDArray[np.unsignedinteger[Any]]
_row = np.uint64  # Unsigned, as `SetNumbers` are


@dataclass(frozen=True, eq=False, repr=False)
class Matrix:
    rows: Rows
    levels: Levels  # Slots × rows
    level_columns: Ints  # Slots × levels × 2
    level_values: Floats
    patient_columns: Ints  # Patients × the terms that are the same in all their rows, and may not be 0
    patient_values: Floats
    columns: int

    def effects(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """What each level, and each patient, adds to xγ."""
        of_levels = np.einsum("slk,slk->sl", coefficients[self.level_columns], self.level_values)
        return of_levels, np.einsum("pk,pk->p", coefficients[self.patient_columns], self.patient_values)

    def risks(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The factors of exp(xγ), each kept so small that their product cannot overflow."""
        most = 600 / (len(self.levels) + 1)
        of_levels, of_patients = self.effects(coefficients)
        return np.exp(of_levels.clip(-most, most)), np.exp(of_patients.clip(-most, most))

    def by_column(self, of_levels: Floats, of_patients: Floats) -> Floats:
        """Xᵀy, from the sums of y at each level and in each patient."""
        total = np.zeros(self.columns)
        for columns, values in (
            (self.level_columns, self.level_values * of_levels[..., None]),
            (self.patient_columns, self.patient_values * of_patients[:, None]),
        ):
            total += np.bincount(columns.ravel(), values.ravel(), self.columns)
        return total

    def sum_of_rows(self, rows: Ints, patients: Ints, weight: Floats) -> Floats:
        """For a few rows, each of another patient."""
        of_patients = np.zeros(len(self.patient_columns))
        of_patients[patients] = weight
        of_levels = [np.bincount(each[rows], weight, self.level_columns.shape[1]) for each in self.levels]
        return self.by_column(np.array(of_levels), of_patients)

    def row_risks(self, coefficients: Floats) -> Floats:
        """exp(xγ)"""
        risks, offsets = np.empty(len(self.rows)), self.rows.offsets
        layout = (offsets, offsets[1:], self.rows.risk_set, self.levels, *self.risks(coefficients))
        ones, unused = np.ones(self.rows.risk_set.max(initial=0) + 1), np.empty(len(self.patient_columns))
        self.rows.summed(lambda part, sums: add_weights(part, *layout, ones, sums, unused, risks), self.shape)
        return risks

    @property
    def shape(self) -> tuple[int, int]:
        """Slots × levels"""
        return self.level_columns.shape[0], self.level_columns.shape[1]

    def moments(self, weight: Floats, sets: int) -> tuple[Floats, Floats]:
        """Each risk set's sum of weight × x, and the sum of weight × x xᵀ over all rows."""
        tables = (self.level_columns.astype(_row), self.level_values, self.patient_columns, self.patient_values)
        layout = (
            self.rows.offsets,
            self.rows.risk_set,
            self.levels,
            *tables,
            int(self.level_columns.max()) + 1,
            weight,
        )
        set_sums, crossed, of_levels = self.rows.summed(
            lambda part, *sums: _add_moments(part, *layout, *sums),
            (sets, self.columns),
            (self.columns, self.columns),
            self.shape,
        )
        products, columns, values = crossed + crossed.T, self.level_columns, self.level_values
        squares = of_levels[..., None, None] * values[..., :, None] * values[..., None, :]
        np.add.at(products, (columns[..., :, None], columns[..., None, :]), squares)
        return set_sums, products


@kernel
def add_risks(
    part: Part,
    begin: Ints,
    end: Ints,
    risk_set: SetNumbers,
    levels: Levels,
    of_levels: Floats,
    of_patients: Floats,
    totals: Floats,
) -> None:
    """Add the exp(xγ) of each patient's rows begin <= row < end to their risk sets' totals."""
    slots = len(levels)
    for patient in range(part[0], part[1]):
        own = of_patients[patient]
        for row in range(_row(begin[patient]), _row(end[patient])):
            risk = own * of_levels[0, levels[0, row]]
            if slots > 2 or (slots > 1 and levels[1, row]):
                for slot in range(1, slots):
                    risk *= of_levels[slot, levels[slot, row]]
            totals[risk_set[row]] += risk


@kernel
def add_weights(
    part: Part,
    begin: Ints,
    end: Ints,
    risk_set: SetNumbers,
    levels: Levels,
    of_levels: Floats,
    of_patients: Floats,
    of_sets: Floats,
    level_sums: Floats,
    patient_sums: Floats,
    weight: Floats,
) -> None:
    """Sum those rows' exp(xγ) times their set's factor, by level and by patient. Keep them, if `weight` has room."""
    slots = len(levels)
    for patient in range(part[0], part[1]):
        own, total = of_patients[patient], 0.0
        for row in range(_row(begin[patient]), _row(end[patient])):
            v = own * of_sets[risk_set[row]] * of_levels[0, levels[0, row]]
            if slots > 2 or (slots > 1 and levels[1, row]):
                for slot in range(1, slots):
                    v *= of_levels[slot, levels[slot, row]]
                for slot in range(1, slots):
                    level_sums[slot, levels[slot, row]] += v
            total += v
            level_sums[0, levels[0, row]] += v
            if len(weight):
                weight[row] = v
        patient_sums[patient] = total


@kernel
def _add_moments(
    part: Part,
    offsets: Ints,
    risk_set: SetNumbers,
    levels: Levels,
    level_columns: Levels,
    level_values: Floats,
    patient_columns: Ints,
    patient_values: Floats,
    row_columns: int,
    weight: Floats,
    set_sums: Floats,
    crossed: Floats,
    of_levels: Floats,
) -> None:
    """`crossed` gets each product of two terms once, and half of each square, but none within one slot."""
    slots, covariates = len(levels), patient_columns.shape[1]
    own = np.zeros(row_columns)  # The patient's sums, in the columns that vary between rows
    for patient in range(part[0], part[1]):
        total = 0.0
        for row in range(_row(offsets[patient]), _row(offsets[patient + 1])):
            v, number = weight[row], risk_set[row]
            total += v
            time = levels[0, row]
            early, late = level_columns[0, time, 0], level_columns[0, time, 1]
            of_early, of_late = level_values[0, time, 0], level_values[0, time, 1]
            of_levels[0, time] += v
            set_sums[number, early] += v * of_early
            set_sums[number, late] += v * of_late
            if covariates:
                own[early] += v * of_early
                own[late] += v * of_late
                for term in range(covariates):
                    set_sums[number, patient_columns[patient, term]] += v * patient_values[patient, term]
            if not (slots > 2 or (slots > 1 and levels[1, row])):
                continue
            for slot in range(1, slots):
                level = levels[slot, row]
                of_levels[slot, level] += v
                for k in range(2):
                    its, value = level_columns[slot, level, k], v * level_values[slot, level, k]
                    if not value:
                        continue
                    set_sums[number, its] += value
                    own[its] += value
                    crossed[its, early] += value * of_early
                    crossed[its, late] += value * of_late
                    for earlier in range(1, slot):
                        other = levels[earlier, row]
                        crossed[its, level_columns[earlier, other, 0]] += value * level_values[earlier, other, 0]
                        crossed[its, level_columns[earlier, other, 1]] += value * level_values[earlier, other, 1]
        for term in range(covariates):
            column, value = patient_columns[patient, term], patient_values[patient, term]
            for varying in range(row_columns):
                crossed[column, varying] += own[varying] * value
            crossed[column, column] += total * value * value / 2
            for before in range(term):
                crossed[column, patient_columns[patient, before]] += total * value * patient_values[patient, before]
        if covariates:
            own[:] = 0
