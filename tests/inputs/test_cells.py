import pyarrow as pa
import pytest

from perr.inputs.parsing.cells import TEXT, has_repeats


@pytest.mark.parametrize("size", [10, 120_000])
def test_repeats_are_found_in_short_and_in_long_columns(size):
    ids = [*(f"p{number}" for number in range(size)), "é", "ũ", None, None]
    assert not has_repeats(pa.array(ids, TEXT))
    for repeated in (*ids[:10], "é"):
        assert has_repeats(pa.array([*ids, repeated], TEXT))
