"""The start model's terms x. Few are not 0 in any row, so their matrix X is never built.

Columns, in order: recency (the day itself, then each gap), frequency, time since entry, and the patient's covariates.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from perr.arrays import Flags, Floats, Ints
from perr.method.compiled import kernel
from perr.method.within_patient.day_grid import DayGrid, DayHistories, NoEstimateError
from perr.method.within_patient.rows import RiskSets, Rows, SetNumbers

_PIECES_OF_TIME, _PIECES_OF_A_NUMBER = 5, 2
_MOST_TERMS, _MOST_SUMS = 1000, 100_000_000


class Matrix(NamedTuple):
    offsets: Ints
    risk_set: SetNumbers
    recency: NDArray[np.int16]  # Its column, or -1 with no recent event
    recent_events: NDArray[np.int32]
    frequency_column: int
    time_column: NDArray[np.int16]  # A linear spline is 1 − share in this column, and share in the next.
    time_share: Floats
    patient_columns: Ints
    patient_values: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Terms:
    gaps: int
    gap_days: int
    time_knots: Floats
    patient_columns: Ints  # Patients × their terms that may not be 0
    patient_values: Floats
    fitted: Flags  # Each linear spline's first knot has a column too, whose coefficient stays 0.

    @property
    def washout(self) -> int:
        return self.gaps * self.gap_days

    @classmethod
    def of(cls, days: DayGrid, sets: RiskSets, gaps: int, gap_days: int) -> Self:
        cases = sets.is_case
        time_knots, fitted = _knots(days.histories.start[cases] - days.histories.entry[cases], _PIECES_OF_TIME)
        fitted = [True] * (gaps + 2) + fitted
        columns: list[Ints] = []
        values: list[Floats] = []
        for number in days.numbers:
            halved = number / 2  # So that no difference overflows
            knots, of_line = _knots(halved[cases], _PIECES_OF_A_NUMBER)
            piece = (np.searchsorted(knots, halved, "right") - 1).clip(0, max(len(knots) - 2, 0))
            share = np.zeros(len(days))
            if len(knots) > 1:
                low, high = knots[piece], knots[piece + 1]
                share = (halved.clip(low, high) - low) / (high - low)
            columns += [len(fitted) + piece, len(fitted) + piece + 1]
            values += [1 - share, share]
            fitted += of_line
        for level in days.levels:
            columns.append(len(fitted) + level)
            values.append(np.ones(len(days)))
            fitted += [True] * (int(level.max()) + 1)
        if len(fitted) > _MOST_TERMS or len(fitted) * len(sets) > _MOST_SUMS:
            raise NoEstimateError(
                "The start model would have too many terms. Move a text covariate that has many levels from "
                "`within_patient.adjust` to `matching.exact`."
            )
        patient_columns = np.array(columns, dtype=np.int64).reshape(-1, len(days)).T.copy()
        patient_values = np.array(values, dtype=np.float64).reshape(-1, len(days)).T.copy()
        return cls(gaps, gap_days, time_knots, patient_columns, patient_values, np.array(fitted))

    def matrix(self, histories: DayHistories, set_day: Ints, rows: Rows, patients: Ints) -> Matrix:
        """For rows that belong to these patients, in this order."""
        count = len(rows)
        matrix = Matrix(
            offsets=rows.offsets,
            risk_set=rows.risk_set,
            recency=np.empty(count, dtype=np.int16),
            recent_events=np.empty(count, dtype=np.int32),
            frequency_column=self.gaps + 1,
            time_column=np.empty(count, dtype=np.int16),
            time_share=np.empty(count),
            patient_columns=self.patient_columns[patients],
            patient_values=self.patient_values[patients],
        )
        _describe_rows(matrix, histories, patients, set_day, self.washout, self.gap_days, self.time_knots)
        return matrix

    def of_covariates(self, coefficients: Floats) -> Floats:
        """The part of xγ that stays the same in all of a patient's rows."""
        return np.asarray((coefficients[self.patient_columns] * self.patient_values).sum(axis=1))


def _knots(of_cases: Floats | Ints, pieces: int) -> tuple[Floats, list[bool]]:
    """A linear spline's knots, and which of its columns are fitted. A line of one knot is flat."""
    knots = np.unique(np.quantile(of_cases, np.arange(pieces + 1) / pieces)).astype(np.float64)
    return knots, [False, *([True] * (len(knots) - 1) or [False])]


@kernel
def _describe_rows(
    x: Matrix, histories: DayHistories, patients: Ints, set_day: Ints, washout: int, gap_days: int, knots: Floats
) -> None:
    event_day = histories.event_day
    for position, patient in enumerate(patients):
        earliest = following = histories.event_offsets[patient]
        end, piece = histories.event_offsets[patient + 1], 0
        for row in range(x.offsets[position], x.offsets[position + 1]):
            day = set_day[x.risk_set[row]]
            while following < end and event_day[following] <= day:
                following += 1
            while earliest < following and event_day[earliest] < day - washout:
                earliest += 1
            x.recent_events[row] = following - earliest
            x.recency[row] = (day - event_day[following - 1] - 1) // gap_days + 1 if following > earliest else -1

            time, share = day - histories.entry[patient], 0.0
            while piece + 2 < len(knots) and time >= knots[piece + 1]:
                piece += 1
            if len(knots) > 1:
                share = min(max((time - knots[piece]) / (knots[piece + 1] - knots[piece]), 0.0), 1.0)
            x.time_column[row], x.time_share[row] = x.frequency_column + 1 + piece, share


@kernel
def add_product(x: Matrix, coefficients: Floats, total: Floats) -> None:
    """total += X coefficients"""
    for patient in range(len(x.offsets) - 1):
        own = 0.0
        for term in range(x.patient_columns.shape[1]):
            own += coefficients[x.patient_columns[patient, term]] * x.patient_values[patient, term]
        for row in range(x.offsets[patient], x.offsets[patient + 1]):
            column, share = x.time_column[row], x.time_share[row]
            value = own + coefficients[column] * (1 - share) + coefficients[column + 1] * share
            if x.recency[row] >= 0:
                value += coefficients[x.recency[row]]
                if x.recent_events[row] > 1:
                    value += coefficients[x.frequency_column] * math.log2(x.recent_events[row])
            total[row] += value


@kernel
def add_transposed_product(x: Matrix, weight: Floats, values: Floats, total: Floats) -> None:
    """total += Xᵀ (weight × values)"""
    for patient in range(len(x.offsets) - 1):
        own = 0.0
        for row in range(x.offsets[patient], x.offsets[patient + 1]):
            value, column, share = weight[row] * values[row], x.time_column[row], x.time_share[row]
            own += value
            total[column] += value * (1 - share)
            total[column + 1] += value * share
            if x.recency[row] >= 0:
                total[x.recency[row]] += value
                if x.recent_events[row] > 1:
                    total[x.frequency_column] += value * math.log2(x.recent_events[row])
        for term in range(x.patient_columns.shape[1]):
            total[x.patient_columns[patient, term]] += own * x.patient_values[patient, term]


@kernel
def add_moments(x: Matrix, weight: Floats, set_sums: Floats, products: Floats) -> None:
    """Add weight × x to each risk set's sums, and weight × x xᵀ to the upper triangle of `products`."""
    of_frequency, covariates = x.frequency_column, x.patient_columns.shape[1]
    own = np.zeros(of_frequency + _PIECES_OF_TIME + 2)  # The patient's sums, in the columns that vary between rows
    for patient in range(len(x.offsets) - 1):
        own[:] = 0
        for row in range(x.offsets[patient], x.offsets[patient + 1]):
            v, risk_set, column, share = weight[row], x.risk_set[row], x.time_column[row], x.time_share[row]
            lower, upper = v * (1 - share), v * share
            own[column] += lower
            own[column + 1] += upper
            set_sums[risk_set, column] += lower
            set_sums[risk_set, column + 1] += upper
            products[column, column] += lower * (1 - share)
            products[column, column + 1] += lower * share
            products[column + 1, column + 1] += upper * share
            if x.recency[row] >= 0:
                recency = x.recency[row]
                own[recency] += v
                set_sums[risk_set, recency] += v
                products[recency, recency] += v
                products[recency, column] += lower
                products[recency, column + 1] += upper
                if x.recent_events[row] > 1:
                    frequency = math.log2(x.recent_events[row])
                    own[of_frequency] += v * frequency
                    set_sums[risk_set, of_frequency] += v * frequency
                    products[recency, of_frequency] += v * frequency
                    products[of_frequency, of_frequency] += v * frequency * frequency
                    products[of_frequency, column] += lower * frequency
                    products[of_frequency, column + 1] += upper * frequency
            for term in range(covariates):
                set_sums[risk_set, x.patient_columns[patient, term]] += v * x.patient_values[patient, term]
        total = own[of_frequency + 1 :].sum()
        for term in range(covariates):
            column, value = x.patient_columns[patient, term], x.patient_values[patient, term]
            for other in range(min(len(own), column)):
                products[other, column] += own[other] * value
            for other in range(term + 1):
                products[x.patient_columns[patient, other], column] += total * value * x.patient_values[patient, other]
