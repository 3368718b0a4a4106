"""A design that needs a field is refused, with a way out, where the cohort lacks it or it cannot be read."""

import pytest

from perr import read_cohort
from perr.analysis import analyse
from perr.errors import InvalidInputError, NotAnalysableError
from tests.method.cohorts import codes, design_with, result_of
from tests.method.messy_records import hospital_patients, with_every_field

COMPARATOR, ON_TREATMENT = {"compare_with": "comparator"}, {"on_treatment": {}}
PATIENTS = with_every_field(hospital_patients(0), 0)


def without(*fields):
    return [{name: value for name, value in each.items() if name not in fields} for each in PATIENTS]


def refusal(patients, **design):
    with pytest.raises(NotAnalysableError) as raised:
        result_of(patients, **design)
    return raised.value


@pytest.mark.parametrize(
    ("fields", "design", "code"),
    [
        (["comparator_start"], COMPARATOR, "no_comparator_start"),
        (["treatment_end"], ON_TREATMENT, "no_treatment_end"),
        (["treatment_end", "comparator_end"], COMPARATOR | ON_TREATMENT, "no_treatment_end"),
        (["event_amounts"], {"amount": "given"}, "no_event_amounts"),
        (["event_ends"], {"amount": "days"}, "no_event_ends"),
    ],
)
def test_a_missing_field_is_named(fields, design, code):
    error = refusal(without(*fields), **design)
    assert (error.code, f"`{fields[0]}`" in error.detail) == (code, True)
    assert result_of(without(*fields)).headline.hr


@pytest.mark.parametrize("field", ["treatment_end", "comparator_end"])
def test_one_of_two_treatments_may_last_for_ever(field):
    found, unheeded = (result_of(without(field), **COMPARATOR | each).incidence for each in (ON_TREATMENT, {}))
    unchanged = [found.treated == unheeded.treated, found.control == unheeded.control]
    assert unchanged == [field == "treatment_end", field == "comparator_end"]


@pytest.mark.parametrize(("amount", "fault"), [(None, "empty"), (-1, "negative")])
def test_one_bad_amount_is_refused(amount, fault):
    first = next(each for each in PATIENTS if each["events"])
    error = refusal([*PATIENTS, first | {"event_amounts": [amount, *first["event_amounts"][1:]]}], amount="given")
    assert (error.code, fault in error.detail) == ("event_amounts_unusable", True)


@pytest.mark.parametrize(
    ("field", "design"),
    [("treatment_end", ON_TREATMENT), ("comparator_start", COMPARATOR), ("comparator_end", COMPARATOR | ON_TREATMENT)],
)
def test_an_unreadable_time_stops_only_the_design_that_needs_it(field, design, tmp_path):
    rows = [{"id": k, "entry": 0, "exit": 300, "treatment_start": 100 if k % 2 else ""} for k in range(8)]
    for k, row in enumerate(rows):
        row |= {"treatment_end": 150 if k % 2 else "", "comparator_start": "" if k % 2 else 90}
        row["comparator_end"] = "" if k % 2 else 140
    rows[field == "treatment_end"][field] = "ask the ward"
    lines = [rows[0], *(row.values() for row in rows)]
    (tmp_path / "patients.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))
    (tmp_path / "events.csv").write_text("id,time\n0,20\n1,30\n2,120\n3,130\n")
    cohort = read_cohort(tmp_path / "patients.csv", tmp_path / "events.csv")
    assert f"{field}_unreadable" in codes(analyse(cohort, design_with()).result.warnings)
    with pytest.raises(NotAnalysableError) as raised:
        analyse(cohort, design_with(**design))
    assert raised.value.code == f"{field}_unreadable"


def test_an_unknown_signal_lists_the_streams():
    with pytest.raises(InvalidInputError, match="discharges, visits"):
        result_of(PATIENTS, within_patient={"signals": ["referrals"]})


def test_nobody_who_starts_the_comparator_first():
    late = [each | {"comparator_start": each["exit"] + 1} for each in PATIENTS]
    assert refusal(late, **COMPARATOR).code == "nobody_on_comparator"


@pytest.mark.parametrize("design", [{}, COMPARATOR])
def test_treatment_that_ends_as_it_starts_is_counted_and_a_grace_includes_it(design):
    once = [each | {"treatment_end": each["treatment_start"]} if k % 2 else each for k, each in enumerate(PATIENTS)]
    result, mended = (result_of(once, **design, on_treatment={"grace": grace}) for grace in (0, 1))
    lost = mended.matching.eligible_treated - result.matching.eligible_treated
    assert codes(result.warnings)["stopped_at_once"].count == lost > 5
    assert "stopped_at_once" not in codes(mended.warnings)
    everyone = [each | {"treatment_end": each["treatment_start"]} for each in PATIENTS]
    assert "`grace`" in refusal(everyone, **design | ON_TREATMENT).detail
