import pytest

from perr.design import DAYS_IN, Design
from perr.errors import NotAnalysableError
from tests.method.cohorts import codes, patient, random_patients, result_of, retimed

PATIENTS = random_patients(2, 300)


def figures(result):
    return [value for _, fit in result.estimates if fit for value in (fit.perr.log_hr, fit.perr.se)]


@pytest.mark.parametrize("index_day", ["prior", "post"])
@pytest.mark.parametrize("unit", DAYS_IN)
def test_every_unit_gives_the_answer_in_days(unit, index_day):
    in_unit = result_of(retimed(PATIENTS, lambda time: time / DAYS_IN[unit]), time_unit=unit, index_day=index_day)
    in_days = result_of(PATIENTS, index_day=index_day)
    assert figures(in_unit) == pytest.approx(figures(in_days), abs=1e-9)
    assert in_unit.verdict == in_days.verdict
    assert codes(in_unit.warnings).keys() == codes(in_days.warnings).keys()


def test_what_was_given_stays_and_a_stored_design_is_not_converted_again():
    design = Design(time_unit="hours", edt={"gaps": 3}, within_patient={"step": 6})
    assert (design.edt.gap_width, design.risk_set.step, design.within_patient_step) == (240, 24, 6)
    assert Design.model_validate_json(design.model_dump_json()) == design
    assert Design(time_unit="hours", edt={"gap_width": 10}).edt.gap_width == 10
    assert Design(time_unit="hours", risk_set=None).within_patient_step == 24
    assert Design().edt.gap_width == 10


@pytest.mark.parametrize("unit", ["hours", "weeks", "months", "years"])
def test_other_units_than_days_are_noticed(unit):
    result = result_of(retimed(PATIENTS, lambda time: time / DAYS_IN[unit]))
    assert "`time_unit`" in codes(result.warnings)["time_unit_in_doubt"].message
    assert "time_unit_in_doubt" not in codes(result_of(PATIENTS).warnings)


def test_dates_have_no_other_unit():
    with pytest.raises(NotAnalysableError, match="Leave out `time_unit`"):
        result_of(
            [patient("2020-01-01", "2021-01-01", "2020-06-01"), patient("2020-01-01", "2021-01-01")], time_unit="weeks"
        )
