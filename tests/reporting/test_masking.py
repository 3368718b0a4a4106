"""A count is safe if a cohort that differs in it alone gives the same report: no arithmetic can then find it."""

import re
from typing import get_args

import numpy as np
import pytest

from perr.method.diagnostics import CHECKS
from perr.method.diagnostics.check import ValueKind
from perr.method.disclosure import without_sparse_summaries
from perr.reporting.masking.counts import Mask
from perr.reporting.masking.steps import merge_runs
from perr.reporting.methods import methods_paragraphs
from perr.reporting.page import render_report
from perr.reporting.view import build_view
from perr.result import Notice
from tests.method.cohorts import patient, result_of
from tests.reporting.planted import DRAWN, GIVEN, planted_result
from tests.reporting.reading import parse
from tests.reporting.results import result_in

COUNTING_CHECKS = ("matched_treated", "unmatched_treated", "correction_dropped", "treated_left_out")


def patient_counts(result, mask_below):
    """All that the report says about numbers of patients."""
    view = build_view(result, mask_below)
    checks = {check.code: check.value for check in view.checks.values() if check.code in COUNTING_CHECKS}
    notes = [note for note in view.warnings if note.counted]
    levels = [[level.treated for level in each.levels] for each in view.subgroups]
    sizes = view.within_patient.treated, view.within_patient.on_comparator
    return view.flow, checks, notes, sizes, levels, view.deaths, methods_paragraphs(view)["The published PERR method"]


@pytest.mark.parametrize("seed", [*range(16), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(16, 60))])
def test_twin_cohorts_show_the_same_numbers_of_patients(seed):
    random = np.random.default_rng(seed)
    given, ratio, sets = seed % 2, int(random.integers(1, 4)), int(random.choice([40, 70, 131]))
    mask_below = int(random.choice([5, 5, 11]))
    kinds = [kind for kind in (GIVEN if given else DRAWN) if kind != "short" or ratio > 1]
    others = {kind: int(random.choice([0, 0, 2, 15])) for kind in kinds}
    secret = kinds[seed // 2 % len(kinds)]
    if secret.startswith("never"):  # Likewise
        others = {kind: count for kind, count in others.items() if not kind.startswith("never")}
    if secret.startswith("prevalent"):  # Both kinds fall in one row, whose sum would not be small.
        others = {kind: count for kind, count in others.items() if not kind.startswith("prevalent")}
    twins = [planted_result(sets, ratio, given, others | {secret: count}) for count in (1, 2, 4)]

    first, *rest = (patient_counts(twin, mask_below) for twin in twins)
    assert rest == [first] * 2
    assert patient_counts(twins[0], 0) != patient_counts(twins[1], 0)


def test_twin_cohorts_give_the_very_same_page():
    one, three = (planted_result(60, 1, False, {"prevalent": n, "outside": n, "spare": 0}) for n in (1, 3))
    three.provenance = one.provenance
    assert render_report(one) == render_report(three)

    rows = parse(render_report(three)).find("attrition").rows()
    assert rows["Patients in the cohort"] == ["", "≈140"]
    assert rows["Started treatment at or before entry"] == ["<5", "120"]
    for off in (0, 1):
        page = parse(render_report(three, mask_below=off))
        assert page.find("attrition").rows()["Started treatment at or before entry"] == ["3", "120"]
        assert "Not masked" in page.find("provenance").text
        assert not re.search("≈|<5|is masked", page.text)


def test_person_time_does_not_give_away_the_sets_that_are_short():
    view = build_view(planted_result(70, 2, False, {"short": 3}), 5)
    assert view.flow.sizes["control"].text == "≈140"
    for period in view.events.values():
        assert (period.cells["control"].events.text, period.cells["control"].person_time) == ("masked", "masked")
        assert period.cells["treated"].person_time == "14,000"


@pytest.mark.parametrize(("sets", "hidden"), [(15, True), (33, True), (70, False)])
def test_group_sizes_are_masked_where_a_checks_status_would_narrow_a_count(sets, hidden):
    view = build_view(planted_result(sets, 1, True, {"overshoot": 4}), 5)
    assert (view.flow.sizes["treated"].text == "masked") == hidden


@pytest.mark.parametrize(("sets", "hidden"), [(21, True), (30, False)])
def test_group_sizes_are_masked_where_a_status_would_narrow_those_left_out_of_our_estimate(sets, hidden):
    view = build_view(planted_result(sets, 1, False, {"early": 1}), 5)
    assert (view.flow.sizes["treated"].text == "masked") == hidden


def check_value(view, code):
    return view.checks[code].value


def test_the_correction_is_masked_when_it_leaves_only_a_few():
    flow = build_view(planted_result(70, 1, True, {"overshoot": 67}), 5).flow
    assert flow.sizes["treated"].text == "70"
    assert [(step.dropped.text, step.remaining.text) for step in flow.steps[-2:]] == [("masked", "masked")] * 2


def two_groups(*extra, **design):
    """60 treated patients and 60 controls, in pairs."""
    patients = [
        patient(0, 400, start, [10 + n, 250 + n], n, ward="a", age=40.0 + n) for n in range(60) for start in (200, None)
    ]
    return build_view(result_of([*patients, *extra], **design), 5)


def test_a_share_does_not_split_a_row_that_holds_both_groups():
    def view(treated):
        return two_groups(
            *(patient(0, 400, 200 if n < treated else None) for n in range(20)), matching={"exact": ["ward"]}
        )

    assert [check_value(view(treated), "unmatched_treated") for treated in (2, 10, 18)] == ["masked", "14%", "masked"]
    assert [view(treated).within_patient.treated.text for treated in (2, 18)] == ["masked"] * 2


def test_the_within_patient_count_does_not_give_away_those_it_skipped():
    def used(skipped):
        early = [patient(0, 400, start) for start in (20, None)] * skipped
        return two_groups(*early).within_patient.treated.text

    assert [used(skipped) for skipped in (0, 3, 9)] == ["60", "masked", "60"]


def test_a_share_of_sets_that_no_row_counts_is_masked_too():
    losing = [patient(0, 400, 200, [], f"s{n}") for n in range(2)]
    losing += [patient(0, 203, None, [195], f"s{n % 2}") for n in range(10)]
    edt = {"delta": 10, "theta": 0.25, "overshoot": "drop_control"}
    view = two_groups(*losing, matching={"use_given_sets": True}, edt=edt)
    assert view.flow.steps[-1].dropped.text == "10"
    assert check_value(view, "correction_dropped") == "masked"


def test_balance_before_matching_does_not_describe_the_few_left_out():
    def before(spare):
        view = two_groups(*[patient(0, 100, None, ward="a", age=99.0)] * spare)
        return view.balance[0].smd_before

    assert before(2) is None
    assert before(8) < -0.1


def test_a_small_cell_takes_its_period_with_it():
    def page(events):
        patients = [patient(0, 200, 100, [10 + n % 80] + [150] * (n < events)) for n in range(40)]
        patients += [patient(0, 200, None, [10 + n % 80, 120 + n]) for n in range(40)]
        return parse(render_report(result_of(patients)))

    one, four = page(1), page(4)
    assert one.find("incidence") == four.find("incidence")
    assert one.find("answer").all("figure") == four.find("answer").all("figure")
    assert one.find("check-events_per_cell") == four.find("check-events_per_cell")
    rows = four.find("incidence").rows()
    assert rows["Treated, post"] == ["<5", "masked", "masked"]
    assert rows["Controls, post"] == ["masked"] * 3
    assert rows["Treated, prior"] == ["40", "4,000", "0.0100"]


def test_a_rare_level_or_flag_leaves_no_trace_in_the_balance():
    def page(rare):
        patients = []
        for start, few in ((100, rare), (None, 20)):
            for n in range(60):
                site = "rare" if n < few else "skin" if n >= 50 else "lung" if n >= 30 else "breast"
                flags = {"flag": float(n < few), "coded": 2.0 - (n < few), "pair": "ab"[n < few]}
                patients.append(patient(0, 200, start, [10 + n, 120 + n], site=site, age=40.0 + n, **flags))
        return parse(render_report(result_of(patients)))

    one, four = page(1), page(4)
    assert one.find("check-balance") == four.find("check-balance")
    assert one.find("balance").rows().keys() == four.find("balance").rows().keys()
    rows = four.find("balance").rows()
    assert rows["age, mean"][:2] == ["69.5", "69.5"]
    assert [name for name, values in rows.items() if values == ["masked"] * 4] == [
        "coded",
        "flag",
        "pair",
        "site: remaining levels",
    ]
    assert sum(name.startswith("site") for name in rows) == 3
    assert "rare" not in four.find("patients").text


def test_every_kind_of_value_has_a_rule():
    checks = [check for state in ("example", "costs") for check in build_view(result_in(state), 5).checks.values()]
    shown = {CHECKS[check.code].kind for check in checks if check.value not in (None, "masked")}
    assert shown == set(get_args(ValueKind))


@pytest.mark.parametrize(("died", "shown"), [(0, "0"), (3, "<5"), (20, "20"), (57, "masked"), (60, "60")])
def test_deaths_do_not_give_away_the_survivors(died, shown):
    patients = [patient(0, 400, start, [10 + n, 250]) for n in range(60) for start in (200, None)]
    for n, each in enumerate(patients):
        each["death_time"] = 300 if n % 2 or n // 2 < died else None
    assert build_view(result_of(patients), 5).deaths["treated"].text == shown


@pytest.mark.parametrize(
    ("extra", "shown"),
    [
        ([], ["30", "30"]),
        ([("c", "x", 200)] * 3 + [("c", "x", None)] * 9, ["masked"] * 2),  # The total, less the others
        ([(None, "x", 200), (None, "x", None)] * 2, ["masked"] * 2),  # Those who lack a value
        ([("a", "y", 200)] * 2 + [("b", "y", 200)] * 9, ["masked"] * 2),  # A level, less its share of the matched
        ([("a", "y", 200)] * 6 + [("b", "y", 200)] * 9, ["36", "39"]),
    ],
)
def test_the_sizes_of_subgroups_leave_no_small_remainder(extra, shown):
    rows = [("ab"[n % 2], "x", start) for n in range(60) for start in (200, None)] + extra
    patients = [
        patient(0, 400, start, [10 + n, 250], site=site, ward=ward) for n, (site, ward, start) in enumerate(rows)
    ]
    (by_site,) = build_view(result_of(patients, matching={"exact": ["ward"]}, subgroups=["site"]), 5).subgroups
    assert {level.level: level.treated.text for level in by_site.levels} == dict(zip("ab", shown, strict=True))


@pytest.mark.parametrize(("treated", "controls", "shown"), [(9, 9, "60"), (9, 2, "masked"), (2, 9, "masked")])
def test_those_who_lack_a_value_to_adjust_for_are_not_split(treated, controls, shown):
    lacking = [patient(0, 400, start, ward="a") for start in [200] * treated + [None] * controls]
    spare = [patient(0, 400, None, ward="a", age=50.0)] * 27
    assert two_groups(*lacking, *spare, within_patient={"adjust": ["age"]}).within_patient.treated.text == shown


def test_the_treateds_events_do_not_give_away_those_of_the_patients_left_out():
    def shown(events):
        early = [patient(0, 400, start, [10] * (n < events) + [300]) for n in range(9) for start in (20, None)]
        return check_value(two_groups(*early), "starters_events")

    assert [shown(events) for events in (2, 9)] == ["masked", "60"]


def test_a_warning_that_counts_nearly_everyone_is_masked():
    result = planted_result(60, 1, False, {})

    def shown(code, count):
        result.warnings = [Notice(code=code, message="", count=count)]
        return build_view(result, 5).warnings[0].counted[1].text

    assert [shown("exits_in_future", count) for count in (2, 30, 118)] == ["<5", "30", "masked"]
    assert [shown("event_ends_missing", count) for count in (2, 30, result.cohort.events - 1)] == ["<5", "30", "masked"]


def test_a_flag_is_known_as_one_when_the_controls_are_weighted():
    patients = [patient(0, 400, 200, [10, 250], ward=f"w{n}", flag=float(n < 2)) for n in range(60)]
    patients += [patient(0, 400, None, [10, 250], ward=f"w{n % 60}", flag=float(n < 13)) for n in range(83)]
    view = build_view(result_of(patients, matching={"exact": ["ward"], "ratio": 2}), 5)
    assert view.weighted
    assert [line.masked for line in view.balance if line.covariate == "flag"] == [True]


def test_a_mean_that_the_result_withholds_is_masked_under_any_limit():
    patients = [patient(0, 400, start, lab=7.0 + n if n < 3 else None) for n in range(20) for start in (200, None)]
    (line,) = build_view(without_sparse_summaries(result_of(patients), 5), 0).balance
    assert (line.treated, line.control, line.masked) == ("masked", "masked", True)


def test_runs_are_merged_until_none_is_small():
    assert merge_runs([0, 6, 1, 0, 4, 7, 2], Mask(5)) == [range(1), range(1, 2), range(2, 5), range(5, 7)]
    assert merge_runs([1, 2], Mask(5)) == []
    assert merge_runs([1, 2], Mask(1)) == [range(1), range(1, 2)]


def test_a_value_of_unknown_kind_is_withheld():
    result = planted_result(40, 1, False, {})
    result.diagnostics[0] = result.diagnostics[0].model_copy(update={"code": "from_a_later_version", "value": 3.0})
    assert build_view(result, 5).checks["from_a_later_version"].value == "masked"
