"""The order of a stream's records: by patient, then by time, then by their other columns."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perr.arrays import Floats, Ints

_MOST_TIME_BITS = 32


def in_order(patient: np.ndarray, columns: Mapping[str, Floats]) -> Ints:
    """Sorting whole numbers is several times as quick as sorting by columns, which is left for the records that tie.

    Each number holds a record's patient, its rough time and its position.
    """
    if not len(patient):
        return np.empty(0, np.int64)
    position_bits = len(patient).bit_length()
    time_bits = min(63 - position_bits - int(patient.max()).bit_length(), _MOST_TIME_BITS)
    keys = _roughly(columns["times"], 2**time_bits - 1)
    keys |= np.left_shift(patient, time_bits, dtype=np.int64)
    keys <<= position_bits
    keys |= np.arange(len(keys))
    keys.sort()
    records: Ints = keys & (2**position_bits - 1)
    keys >>= position_bits
    as_next = keys[:-1] == keys[1:]
    del keys
    ties = np.append(as_next, False) | np.append(False, as_next)
    tied = records[ties]
    exact = pa.table({"patient": patient[tied], **{name: values[tied] for name, values in columns.items()}})
    records[ties] = tied[pc.sort_indices(exact, [(name, "ascending") for name in exact.column_names]).to_numpy()]
    return records


def _roughly(times: Floats, highest: int) -> Ints:
    """Whole numbers from 0 to `highest`, of which a later time never has a lower one."""
    first = float(times.min())
    span = float(times.max()) - first
    if not 0 < span < np.inf:
        return np.zeros(len(times), np.int64)
    shares = times - first
    shares /= span
    shares *= highest
    return shares.astype(np.int64)
