"""The one page with which the report opens, and the same answer in a terminal and a notebook."""

import re

import numpy as np
import pytest

import perr
from perr.reporting.answer import answer
from perr.reporting.page import render_report
from perr.reporting.view import build_view
from perr.result import Estimate, Result
from perr.result.wording import from_to
from perr_cli.display import print_result
from tests.method.hospital import analysed, hospital, keeping_events
from tests.reporting.pages import page, section, written
from tests.reporting.reading import parse
from tests.reporting.results import STATES, result_in
from tests.support.releases import record_of

RATIO = r"\d+\.\d+(?= \(|, 95% CI)"
HARM = "Anything else that began when palliative care did, such as a worsening, is counted as its effect."


def test_the_summary_is_the_reports_first_part_and_nothing_else():
    summary = parse(perr.report(result_in("evaluation"), view="summary"))
    assert summary.all("main")[0].text == section("evaluation", "answer").replace(" See the checks", "")
    assert not summary.all("a")
    with pytest.raises(perr.InvalidInputError, match="full or summary"):
        perr.report(result_in("evaluation"), view="short")


@pytest.mark.parametrize(
    ("state", "use"), [("example", "within_patient"), ("harm", "paper"), ("two-drugs", "within_patient")]
)
def test_the_recommended_estimate_is_the_first_and_the_main_one_everywhere(state, use, capsys):
    result = result_in(state)
    assert result.recommendation.use == use
    print_result(result)
    in_a_notebook = perr.Result.model_construct(**dict(result))
    texts = [section(state, id) for id in ("answer", "effect", "results", "estimates")]
    texts += [
        " ".join(capsys.readouterr().out.split()),
        " ".join(str(in_a_notebook).split()),
        in_a_notebook._repr_html_(),
    ]
    if use == "paper":  # Its row of the table has the prior and the post ratio first.
        del texts[3]
    assert {re.search(RATIO, text)[0] for text in texts} == {f"{result.recommendation.estimate.hr:.2f}"}
    name = "published PERR" if use == "paper" else "within-patient"
    assert f"the main result is that of the {name} method" in section(state, "methods")


@pytest.mark.parametrize("state", STATES)
@pytest.mark.slow
def test_every_summary_says_who_was_compared_with_whom_and_for_how_long(state):
    who, against, time = (each.text for each in page(state).find("question").all("dd"))
    assert "who started" in who
    assert against.startswith("The same change in")
    assert ("only while on treatment" in time) == (result_in(state).provenance.design.on_treatment is not None)
    assert not re.search(r"triggered|triggers", page(state).text)


@pytest.mark.parametrize("state", ["high-users", "two-readings"])
def test_with_no_usable_estimate_there_is_no_main_number_and_no_events_avoided(state, capsys):
    result = result_in(state)
    assert result.recommendation.use == "neither"
    assert result.estimates.within_patient.events_avoided
    print_result(result)
    for text in (page(state).text, " ".join(capsys.readouterr().out.split())):
        assert "cannot say reliably" in text
        assert not re.search("for each 100|use this", text.lower())


def test_two_readings_that_differ_are_both_given_with_what_would_settle_them():
    ours, shown = result_in("two-readings").estimates.within_patient, section("two-readings", "main-answer")
    assert (
        f"If the rise before the start passed {written(ours.perr)} If it lasted {written(ours.if_change_lasts)}"
        in shown
    )
    assert "A signal of worsening, a comparator treatment or negative controls could settle which." in shown
    assert "also died sooner" in section("two-readings", "reading-lasting_change")
    assert written(ours.death_ratio) in section("two-readings", "death-ratio")


def test_with_no_main_number_nothing_is_called_sound_and_no_doubt_is_left_out():
    for state in ("high-users", "two-readings"):
        assert not re.search("No concern|Passed its|with caution", section(state, "answer") + section(state, "effect"))
    assert section("two-readings", "answer").count("could settle which") == 1
    result = analysed(*hospital("stopping"))
    shown = parse(render_report(result, view="summary")).find("main-answer").text
    assert f"The estimate that is in doubt {written(result.estimates.within_patient.perr)}" in shown
    assert "treatment that stops" in shown


def test_an_effect_that_wanes_is_on_the_first_page_whichever_method_is_used():
    cohort, design = hospital("plain")
    since = cohort.events.times - cohort.treatment_start[cohort.events.owners]
    spared = (since > 0) & (since <= 40) & (np.arange(cohort.event_count) % 4 > 0)
    result = analysed(keeping_events(cohort, ~spared), design)
    early = written(result.estimates.within_patient.by_horizon[0])
    for use, opening in (("within_patient", "The"), ("paper", "By the within-patient method, the")):
        result.recommendation.use = use
        shown = parse(render_report(result, view="summary")).find("main-answer").text
        assert f"{opening} effect wanes: the hazard ratio is {early}" in shown


def test_another_outcome_whose_readings_differ_has_both():
    result = analysed(*hospital("terminal-decline"), outcome="visits", other_outcomes=["events"])
    (events,), shown = result.outcomes, parse(render_report(result, view="summary")).find("other-outcomes").text
    assert f"If that lasted, the ratio is {written(events.if_change_lasts)}. {written(events.within_patient)}" in shown


def test_a_stored_result_names_the_published_method_too():
    stored = record_of("3d859b1", "postgres")["answers"]
    results = [
        Result.model_validate(each) for path, each in stored.items() if path.endswith("/result") and "edt" in each
    ]
    assert any("paper" in each.recommendation.summary for each in results if each.recommendation)
    for result in results:
        assert not re.search("he paper", parse(render_report(result)).all("body")[0].text)


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        ("44% lower", "26% lower", "26% to 44% lower"),
        ("20 more", "40 more", "20 to 40 more"),
        ("404 less", "300 more", "404 less to 300 more"),
        ("44% lower", "less than 1% lower", "44% lower to less than 1% lower"),
        ("2.1 times as high", "3.0 times as high", "2.1 times as high to 3.0 times as high"),
    ],
)
def test_an_interval_in_words_gives_one_direction_once(low, high, expected):
    assert from_to(low, high) == expected


def test_each_rival_reading_has_its_hazard_ratio():
    result = result_in("evaluation")
    ours = result.estimates.within_patient
    for code, expected in {
        "paper": written(result.paper_estimate),
        "lasting_change": written(ours.if_change_lasts),
        "earlier_change": f"{ours.perr.hr * ours.run_up.hr:.2f}",
        "hidden_indication": f"{ours.if_hidden_indication.hr:.2f}",
        "negative_controls": written(result.calibration.calibrated),
    }.items():
        assert page("evaluation").find(f"reading-{code}").all("p")[1].text == expected
    assert written(result.calibration.calibrated) in section("evaluation", "main-answer")
    assert "Records of visits are far commoner" in section("two-readings", "reading-other")


def test_other_outcomes_and_the_saving_are_on_the_first_page():
    admissions, shown = result_in("evaluation").outcomes[0], section("evaluation", "other-outcomes")
    assert f"{admissions.events_avoided.per_100_treated:.0f} fewer for each 100 treated" in shown
    assert f"{round(admissions.amount.saving.per_treated, -1):,.0f} less for each treated patient" in shown
    assert written(admissions.amount.ratio) in shown
    assert "A few events hold most of the total" in section("costs", "other-outcomes")


def test_a_harm_always_comes_with_what_else_is_counted_in_it():
    in_a_notebook = " ".join(str(perr.Result.model_construct(**dict(result_in("harm")))).split())
    assert all(HARM in text for text in (section("harm", "main-answer"), section("harm", "results"), in_a_notebook))
    assert HARM not in page("example").text


@pytest.mark.parametrize(
    ("estimate", "lasting", "status", "expected"),
    [
        ((0.65, 0.5, 0.85), None, "pass", "associated with an event rate 35% lower"),
        ((2.5, 1.2, 5.2), None, "warn", "2.5 times as high"),
        ((0.8, 0.64, 1.001), None, "pass", "do not show whether"),
        ((1.01, 0.93, 1.095), (1, 0.855, 1.1), "pass", "rules out a change beyond 15%"),
        ((1.01, 0.93, 1.095), (0.9, 0.7, 1.1), "pass", "do not show whether"),
        ((1.01, 0.93, 1.095), None, "pass", "do not show whether"),
        ((0.65, 0.5, 0.85), None, "fail", "cannot say reliably"),
        ((0.65, None, None), None, "warn", "cannot say reliably"),
    ],
)
def test_the_title_follows_both_readings_and_the_verdict(estimate, lasting, status, expected):
    result = result_in("delayed").model_copy(deep=True)
    ours = result.estimates.within_patient
    ours.perr.hr, ours.perr.ci_low, ours.perr.ci_high = estimate
    ours.if_change_lasts = lasting and Estimate(hr=lasting[0], ci_low=lasting[1], ci_high=lasting[2])
    ours.verdict.status, result.recommendation.use = status, "within_patient"
    assert expected in answer(build_view(result, 5)).title
    assert expected in render_report(result, view="summary")
