"""The quick ways to sort records and to find ids give what plain ones do."""

import random

import numpy as np
import pyarrow as pa
import pytest

from perr.cohort.record_order import in_order
from perr.inputs.parsing import cells, id_index


@pytest.mark.parametrize(
    "times", [[5.0], [-3, 0, 1, 18_000], [0.1, 0.1 + 1e-16, 0.3, 1e15], [-1e308, 0, 1, 1e308], [0, 5e-324]], ids=str
)
@pytest.mark.parametrize("last_patient", [0, 2**31 - 1])
def test_records_go_by_patient_time_and_then_their_other_columns(times, last_patient):
    rng = np.random.default_rng(0)
    patient = rng.choice([0, last_patient // 2, last_patient], 300).astype(np.int32)
    columns = {"times": rng.choice(np.array(times, float), 300), "ends": rng.choice([1, 2, np.nan], 300)}
    for count in (0, 1, 7, 300):
        some = {name: values[:count] for name, values in columns.items()}
        expected = np.lexsort((some["ends"], some["times"], patient[:count]))
        assert in_order(patient[:count], some).tolist() == expected.tolist()


@pytest.mark.parametrize("longest", [3, 20, 140])
@pytest.mark.parametrize("alike", [[], ["x" * 200 + "a", "x" * 200 + "b"]], ids=["", "alike in their hashed bytes"])
def test_an_id_is_found_by_its_exact_text_whatever_stands_beside_it(monkeypatch, longest, alike):
    monkeypatch.setattr(id_index, "_FEW_IDS", 0)
    monkeypatch.setattr(id_index, "_AT_ONCE", 7)
    rng = random.Random(longest)
    texts = list(dict.fromkeys("".join(rng.choices("aA0é\x00", k=rng.randint(1, longest))) for _ in range(400)))
    ids = [*texts[::2], "y" * 200 + "a", *alike]
    labels = rng.choices([*texts, None, ""], k=1_000) + alike + ["y" * 200 + "a", "y" * 200 + "b"]
    index = id_index.IdIndex(pa.array(ids, cells.TEXT))
    found = index.positions(pa.array(["before", *labels], cells.TEXT)[1:])
    assert found.tolist() == [ids.index(label) if label in ids else -1 for label in labels]
    assert index.positions(pa.nulls(2, cells.TEXT)).tolist() == [-1, -1]
