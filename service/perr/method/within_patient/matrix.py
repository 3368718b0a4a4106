"""The start model's matrix X, and its products. Few terms are not 0 in any row, so X is never built.

A row's terms come from *slots*. In each slot it has a *level*, and a table gives each level's two columns and their
values. Level 0 is nothing. The kernels know no more of the terms than that.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from perr.arrays import Floats, Ints
from perr.method.compiled import kernel
from perr.method.within_patient.rows import SetNumbers

Levels = NDArray[np.int32]


class Matrix(NamedTuple):
    offsets: Ints
    risk_set: SetNumbers
    levels: Levels  # Slots × rows
    level_columns: Ints  # Levels × 2
    level_values: Floats
    patient_columns: Ints  # Patients × the terms that are the same in all their rows, and may not be 0
    patient_values: Floats


def _effects(columns: Ints, values: Floats, coefficients: Floats) -> Floats:
    return np.asarray((coefficients[columns] * values).sum(axis=1))


def _by_column(columns: Ints, values: Floats, totals: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(columns.ravel(), (values * totals[:, None]).ravel(), count), dtype=np.float64)


def _patient_effects(x: Matrix, coefficients: Floats) -> Floats:
    return _effects(x.patient_columns, x.patient_values, coefficients)


def add_product(x: Matrix, coefficients: Floats, total: Floats) -> None:
    """total += X coefficients"""
    of_levels = _effects(x.level_columns, x.level_values, coefficients)
    _add_effects(x.offsets, x.levels, of_levels, _patient_effects(x, coefficients), total)


def relative_risks(x: Matrix, coefficients: Floats, risks: Floats, times: Floats | float = 1.0) -> None:
    """risks = exp(X coefficients), each patient's so many `times`. No factor is so large that it could overflow."""
    most = 600 / (len(x.levels) + 1)
    of_levels = np.exp(_effects(x.level_columns, x.level_values, coefficients).clip(-most, most))
    of_patients = times * np.exp(_patient_effects(x, coefficients).clip(-most, most))
    _multiply_risks(x.offsets, x.levels, of_levels, of_patients, risks)


def transposed_product(x: Matrix, weight: Floats, values: Floats, columns: int) -> Floats:
    """Xᵀ (weight × values)"""
    of_levels, of_patients = np.zeros(len(x.level_columns)), np.zeros(len(x.patient_columns))
    _sum_by_level(x.offsets, x.levels, weight, values, of_levels, of_patients)
    total = _by_column(x.level_columns, x.level_values, of_levels, columns)
    return total + _by_column(x.patient_columns, x.patient_values, of_patients, columns)


def moments(x: Matrix, weight: Floats, sets: int, columns: int) -> tuple[Floats, Floats]:
    """Each risk set's sum of weight × x, and the sum of weight × x xᵀ over all rows."""
    set_sums, crossed = np.zeros((sets, columns)), np.zeros((columns, columns))
    of_levels = np.zeros(len(x.level_columns))
    _add_moments(x, weight, int(x.level_columns.max()) + 1, set_sums, crossed, of_levels)
    products = crossed + crossed.T
    squares = of_levels[:, None, None] * x.level_values[:, :, None] * x.level_values[:, None, :]
    np.add.at(products, (x.level_columns[:, :, None], x.level_columns[:, None, :]), squares)
    return set_sums, products


@kernel
def _add_effects(offsets: Ints, levels: Levels, of_levels: Floats, of_patients: Floats, total: Floats) -> None:
    for patient in range(len(of_patients)):
        for row in range(offsets[patient], offsets[patient + 1]):
            value = of_patients[patient]
            for slot in range(len(levels)):
                value += of_levels[levels[slot, row]]
            total[row] += value


@kernel
def _multiply_risks(offsets: Ints, levels: Levels, of_levels: Floats, of_patients: Floats, risks: Floats) -> None:
    for patient in range(len(of_patients)):
        for row in range(offsets[patient], offsets[patient + 1]):
            risk = of_patients[patient]
            for slot in range(len(levels)):
                risk *= of_levels[levels[slot, row]]
            risks[row] = risk


@kernel
def _sum_by_level(
    offsets: Ints, levels: Levels, weight: Floats, values: Floats, of_levels: Floats, of_patients: Floats
) -> None:
    for patient in range(len(of_patients)):
        own = 0.0
        for row in range(offsets[patient], offsets[patient + 1]):
            value = weight[row] * values[row]
            own += value
            for slot in range(len(levels)):
                if levels[slot, row]:
                    of_levels[levels[slot, row]] += value
        of_patients[patient] = own


@kernel
def _add_moments(
    x: Matrix, weight: Floats, row_columns: int, set_sums: Floats, crossed: Floats, of_levels: Floats
) -> None:
    """`crossed` gets each product of two terms once, and half of each square, but none within one slot."""
    covariates, levels, level_columns, level_values = (
        x.patient_columns.shape[1],
        x.levels,
        x.level_columns,
        x.level_values,
    )
    own = np.zeros(row_columns)  # The patient's sums, in the columns that vary between rows
    for patient in range(len(x.offsets) - 1):
        own[:], total = 0, 0.0
        for row in range(x.offsets[patient], x.offsets[patient + 1]):
            v, risk_set = weight[row], x.risk_set[row]
            total += v
            for slot in range(len(levels)):
                level = levels[slot, row]
                if not level:
                    continue
                of_levels[level] += v
                for part in range(2):
                    column, value = level_columns[level, part], v * level_values[level, part]
                    if not value:
                        continue
                    own[column] += value
                    set_sums[risk_set, column] += value
                    for earlier in range(slot):
                        other = levels[earlier, row]
                        if other:
                            crossed[column, level_columns[other, 0]] += value * level_values[other, 0]
                            crossed[column, level_columns[other, 1]] += value * level_values[other, 1]
            for term in range(covariates):
                set_sums[risk_set, x.patient_columns[patient, term]] += v * x.patient_values[patient, term]
        for term in range(covariates):
            column, value = x.patient_columns[patient, term], x.patient_values[patient, term]
            for varying in range(row_columns):
                crossed[column, varying] += own[varying] * value
            crossed[column, column] += total * value * value / 2
            for earlier in range(term):
                crossed[column, x.patient_columns[patient, earlier]] += (
                    total * value * x.patient_values[patient, earlier]
                )
