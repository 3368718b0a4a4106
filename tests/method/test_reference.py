import pytest

from perr.analysis import analyse
from perr.design import Design
from tests.method.cohorts import cohort_of
from tests.support.reference import CASES, assert_matches_reference, design_of, payload_of


@pytest.mark.parametrize("folder", CASES)
def test_result_equals_r(folder):
    cohort = cohort_of(payload_of(folder)["patients"])
    result = analyse(cohort, Design.model_validate(design_of(folder))).result
    assert_matches_reference(result.model_dump(mode="json"), folder)
