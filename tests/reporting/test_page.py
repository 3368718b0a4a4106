import json
import re
from datetime import datetime, timedelta, timezone

import pytest

from perr.design import Design
from perr.reporting.estimates import all_checks
from perr.reporting.page import render_report
from perr.result import Result
from tests.reporting.pages import page, section, written
from tests.reporting.reading import parse
from tests.reporting.results import AWKWARD_LEVELS, AWKWARD_NAME, STATES, result_in


@pytest.mark.parametrize("state", STATES)
@pytest.mark.slow
def test_every_state_gives_a_whole_page_that_needs_nothing_else(state):
    nodes = list(page(state).walk())
    ids = [node.attributes["id"] for node in nodes if "id" in node.attributes]
    assert len(ids) == len(set(ids))
    assert {"answer", "effect", "checks", "attrition", "assumptions", "methods", "provenance"} <= set(ids)
    assert ("incidence" in ids) == (state != "nobody-matched")
    assert not page(state).all("script", "img", "iframe", "object", "image")
    for node in nodes:
        links = [value for name, value in node.attributes.items() if name in ("href", "xlink:href", "src")]
        links += re.findall(r"url\((.*?)\)", node.attributes.get("clip-path", ""))
        assert all(link == "data:," or link.removeprefix("#") in ids for link in links)
    (style,) = page(state).all("style")
    assert not re.search(r"url\(|@import", style.children[0])
    assert all(svg.attributes["aria-label"] for svg in page(state).all("svg"))
    assert not re.search(r"\b(None(?! of)|nan|inf|function|[Tt]he paper)\b|`|\.\.| \.", page(state).all("body")[0].text)


@pytest.mark.parametrize(
    ("state", "opening", "methods"),
    [
        (
            "example",
            ["and corrected for", "unusually common", "reads that as their bringing it on"],
            [
                "5%). That sub-period was significant.",
                "calendar time",
                "run 5 times",
                "As a placebo test",
                "each level of sex and age",
            ],
        ),
        (
            "no-dependence",
            ["No sign", "No correction was made"],
            ["was not significant.", "no interval is reported", "supplied with the data"],
        ),
        (
            "delayed",
            ["and corrected for", "unusually rare", "their delaying it"],
            ["θ, was estimated as", "as were treated", "included 704 patients"],
        ),
        (
            "delta-given",
            ["No sign; corrected as asked", "20 time units given"],
            ["specified in the design", "θ, was estimated"],
        ),
        (
            "theta-given",
            ["and corrected for", "just before treatment"],
            ["specified as 0.25.", "treated patients were kept"],
        ),
        (
            "turned-off",
            ["but not corrected for", "turns the correction off"],
            ["By design, no correction", "Efron", "1 time unit earlier"],
        ),
        (
            "untestable",
            ["Could not be tested", "not ruled out", "Do not rely on it"],
            ["was not ruled out", "No correction"],
        ),
        ("no-theta", ["so the estimate is uncorrected"], ["θ, could not be estimated, so no correction"]),
        (
            "widest",
            [],
            ["at most 2 controls", "52 sub-periods of 1 time unit ", "97.5% level"],
        ),
        (
            "degenerate",
            ["could not be estimated", "The controls have no events in the post period"],
            ["no covariates were matched on"],
        ),
        ("seconds", [], ["not been peer reviewed"]),
        ("high-users", ["cannot say reliably", "No estimate can be used"], ["test for a run-up"]),
        ("deaths", ["fewer events", "for each 100"], ["the end of observation or death, whichever came first"]),
        ("stays", [], ["not at risk during an event"]),
        ("weighted", [], ["each control was weighted"]),
        ("nobody-matched", [], ["No treated patient could be matched", "7.14 weeks"]),
    ],
)
def test_the_opening_and_the_methods_say_what_happened(state, opening, methods):
    said = section(state, "answer") + section(state, "before")
    assert [phrase for phrase in opening if phrase not in said] == []
    assert [phrase for phrase in [*methods, "arXiv:2412.17879"] if phrase not in section(state, "methods")] == []


def test_the_numbers_are_those_of_the_result():
    result = result_in("example")
    fits, cell = result.estimates, result.incidence.treated.post

    rows = page("example").find("estimates").rows()
    assert rows["PERR, all events"][:3] == [written(fits.ag.prior), written(fits.ag.post), written(fits.ag.perr)]
    assert rows["Within-patient PERR"][2] == written(fits.within_patient.perr)
    assert f"from {fits.ag.perr.hr:.2f} to {fits.corrected.perr.hr:.2f}" in section("example", "dependence")
    assert page("example").find("incidence").rows()["Treated, post"] == [
        f"{cell.events:,}",
        f"{cell.person_time / 365.25:.0f}",
        f"{cell.rate:.2f}",
    ]
    spread = result.matching.stability.headline
    assert page("example").find("stability").rows()["The published PERR method"] == [
        f"{spread.median:.2f}",
        f"{spread.min:.2f} to {spread.max:.2f}",
        "5",
    ]
    assert len(page("example").all("svg")) == 9

    ours, placebo = fits.within_patient, result.placebo
    assert f"It is {written(ours.run_up)}" in section("example", "run-up")
    assert f"{ours.events_avoided.per_100_treated:.0f} fewer emergency visits" in section("example", "results")
    assert f"averaged {placebo.hr:.2f}" in section("example", "placebo")
    assert f"{placebo.coverage:.0%} of the intervals" in section("example", "placebo")
    by_sex = result.subgroups[0]
    women = by_sex.levels[0]
    assert page("example").find("subgroup-levels").rows()["sex: F"] == [
        str(women.treated),
        written(women.within_patient),
        written(women.paper),
    ]
    assert f"p = {by_sex.within_patient_difference.p:#.2g} by the within-patient method, and" in (
        section("example", "subgroups")
    )


def test_deaths_and_longer_washouts_are_those_of_the_result():
    result = result_in("deaths")
    rows = page("deaths").find("incidence").rows()
    assert [rows[f"{group}, post"][3] for group in ("Treated", "Controls")] == [str(died) for _, died in result.deaths]
    cell = result.incidence.treated.post
    assert page("deaths").find("incidence").rows()["Treated, post"][2] == f"{cell.rate * 365.25:#.3g}"

    trials = result_in("high-users").estimates.within_patient.longer_washouts
    rows = page("high-users").find("longer-washouts").rows()
    assert list(rows) == [f"{trial.washout:g} time units" for trial in trials] != []
    assert [row[1][:4] for row in rows.values()] == [f"{trial.perr.hr:.2f}" for trial in trials]


@pytest.mark.parametrize("state", ["example", "deaths", "nobody-matched", "two-readings"])
def test_each_method_is_given_with_its_own_verdict(state):
    result = result_in(state)
    ours = result.estimates.within_patient
    for approach, estimate, verdict in (
        ("paper", result.paper_estimate, result.paper_verdict),
        ("within_patient", ours.perr, ours.verdict),
    ):
        card = section(state, f"answer-{approach}")
        assert ("not estimable" if estimate.hr is None else written(estimate)) in card
        assert verdict.summary.partition(". ")[2] in card
        assert ("Do not rely on" in card) == (verdict.status == "fail" or result.recommendation.use == "neither")
        assert ("Use this" in card) == (result.recommendation.use == approach)
        assert ("not peer reviewed" in card) == (approach == "within_patient")


def test_advice_comes_with_the_fields_that_it_would_change():
    marked = page("two-readings").find("check-lasting_change").attributes["data-fields"]
    assert marked == "within_patient.signals compare_with negative_controls"
    assert [each.attributes.get("data-fields") for each in page("seconds").find("notes").all("li")].count(
        "matching.exact matching.bands"
    ) == 1


def test_a_check_with_nothing_to_look_at_is_not_shown():
    assert [each.relevant for each in result_in("example").diagnostics if each.code == "negative_controls"] == [False]
    assert page("example").find("check-negative_controls") is None


def test_a_comparator_study_speaks_of_one_treatment_against_the_other():
    document, ours = page("two-drugs"), result_in("two-drugs").estimates.within_patient
    for id in (
        "answer",
        "effect",
        "subgroups",
        "before",
        "robustness",
        "patients",
        "methods",
        "results",
        "assumptions",
    ):
        shown = document.find(id)
        text = " ".join([shown.text, *(svg.attributes["aria-label"] for svg in shown.all("svg"))])
        assert not re.findall(
            r"(?<!negative )control(?! biases)|untreated|at random|placebo|correct|matche|δ", text.lower()
        ), id
    assert f"{ours.on_comparator} patients who started furosemide" in section("two-drugs", "question")
    assert "only while on treatment and for 30 days after, and until any switch" in section("two-drugs", "question")
    assert "had they started furosemide instead" in section("two-drugs", "methods")
    assert {"Torsemide, prior", "Furosemide, post"} < document.find("incidence").rows().keys()


def test_each_signal_has_its_hazard_ratios_of_starting():
    diagnoses, visits = result_in("signals").estimates.within_patient.start_model.signals
    rows = [[cell.text for cell in row.all("td")] for row in page("signals").find("signals").all("tbody")[0].all("tr")]
    assert [value for _, value in rows] == [written(span) for each in (diagnoses, visits) for span in each.spans[::-1]]
    spans = ["at the start", "1 to 10 days before", "11 to 50 days before", "51 to 150 days before"]
    assert [when for when, _ in rows[:5]] == [*spans, "151 days or more before"]
    assert "records of diagnoses, records of visits" in section("signals", "methods")


def test_one_table_holds_every_outcome_amount_and_control():
    result, table = result_in("evaluation"), page("evaluation").find("outcome-table")
    rows, admissions = table.rows(), result.outcomes[0]
    assert len(rows) == len(result.outcomes) + 2
    assert rows["Admissions"][:3] == list(
        map(written, (admissions.within_patient, admissions.paper, admissions.if_change_lasts))
    )
    assert rows["Cost for admissions"][0] == written(admissions.amount.ratio)
    assert rows["Falls"] == ["not estimable", "not estimable", "–", "No estimate"]
    assert rows["Eye tests"][-1] == "Negative control"
    assert "do not allow for the number of outcomes" in table.text
    assert "Falls. It has too few events." in section("evaluation", "outcome-notes")
    assert written(result.calibration.calibrated) in section("evaluation", "calibration")


def test_every_check_of_either_estimate_is_shown_with_what_its_rule_asks_for():
    checks = all_checks(result_in("example"))
    assert {"placebo_bias", "extreme_weights", "run_up"} <= {check.code for check in checks}
    for check in checks:
        shown = section("example", f"check-{check.code}")
        assert "masked" not in shown
        assert bool(re.search(r"\(p [=<] 0\.|\(p = 1", shown)) == (check.p is not None)
        assert check.errors is None or f"{check.errors:.2f} standard errors)" in shown


def test_the_study_its_period_and_its_extract_are_named():
    cohort = result_in("example").cohort
    period = f"Records from {cohort.first_day:%B %Y} to {cohort.last_day:%B %Y}"
    assert section("example", "study") == f"Palliative care and emergency visits {period}"
    assert "of “referrals” where “service” contains “palliative”" in section("example", "extract")
    assert json.loads(section("example", "extract-json")) == result_in("example").provenance.extract


def test_a_result_of_the_first_release_claims_nothing_that_was_not_run():
    assert not re.search("within.patient|placebo|weighted", page("released").text.lower())
    assert len(page("released").all("svg")) == 6


def test_the_risk_set_estimator_is_not_reported_and_ours_is_absent_when_skipped():
    assert "risk_set_small_strata" in {notice.code for notice in result_in("small").warnings}
    assert "risk-set" not in page("small").text.lower()
    assert "no longer than the washout" in section("example", "assumptions")
    assert re.findall("within-patient.*?\\.", section("no-dependence", "answer")) == [
        "within-patient estimate was skipped."
    ]
    for id in ("assumptions", "methods"):
        assert "within-patient" not in section("no-dependence", id).lower()


def test_numeric_times_are_never_called_days():
    for id in ("answer", "effect", "before", "robustness", "patients", "assumptions", "methods", "results"):
        assert not re.search(r"\bdays?\b|year", section("seconds", id))
    assert "864,000 time units" in section("seconds", "methods")


def test_users_text_stays_text():
    label = '</title><script>alert("x")</script> {{ 7 * 7 }}'
    document = parse(render_report(result_in("widest"), label=label + "\x00", analysis_id="<i>id"))
    assert not document.all("script")
    assert f"Did {AWKWARD_NAME[:100]} change the rate of {AWKWARD_LEVELS[0]}?" in document.find("answer").text
    assert f"<i>site: {AWKWARD_LEVELS[0]}" in document.find("subgroup-levels").rows()
    assert document.all("title")[0].text.startswith(label)
    assert label in document.find("answer").text
    assert "<i>id" in document.find("provenance").text
    rows = document.find("balance").rows()
    assert len(rows) > 200
    assert {f"{AWKWARD_NAME}: {AWKWARD_LEVELS[level]}" for level in (0, 2, 3)} <= set(rows)
    assert not set("\x00\x07\u202e\ufffe") & set(document.text)


def test_provenance_is_enough_to_repeat_the_analysis():
    result = result_in("degenerate")
    finished = datetime(2026, 3, 1, 7, 30, tzinfo=timezone(timedelta(hours=8)))
    document = parse(render_report(result, finished_at=finished))
    assert "2026-02-28 23:30 UTC" in document.text
    assert result.provenance.cohort_sha256 in document.find("provenance").text
    assert Design.model_validate(json.loads(document.find("design").text)) == result.provenance.design


def test_a_stored_result_gives_the_same_page():
    result = result_in("example")
    assert render_report(Result.model_validate_json(result.model_dump_json())) == render_report(result)
