"""A start that stands for "never treated"."""

import pytest

from tests.inputs.loading import from_files, warnings


@pytest.mark.parametrize(
    ("entry", "exit", "start", "never"),
    [(0, 730, 100, "0"), (5, 730, 100, "-1"), ("2020-01-01", "2020-12-31", "2020-05-05", "1970-01-01")],
)
def test_it_brings_a_warning_whose_remedy_works(entry, exit, start, never):
    def patients(*starts):
        rows = (f"{k},{entry},{exit},{each}\n" for k, each in enumerate(starts))
        return "id,entry,exit,treatment_start\n" + "".join(rows)

    notice = warnings(from_files(patients(start, never, never)))["starts_like_never"]
    assert (notice.count, f"If {never} means never" in notice.message, "`missing`" in notice.message) == (2, True, True)
    assert (
        from_files(patients(start, never, never), missing=[never]).sha256 == from_files(patients(start, "", "")).sha256
    )
    assert "starts_like_never" not in warnings(from_files(patients(start, never, never, "", "")))
