import json
import re
from datetime import datetime, timedelta, timezone
from functools import cache

import pytest

from perr.design import Design
from perr.reporting.answer import main_answer
from perr.reporting.page import render_report
from perr.reporting.view import build_view
from perr.result import Result
from tests.reporting.reading import parse
from tests.reporting.results import AWKWARD_LEVELS, AWKWARD_NAME, STATES, result_in


@cache
def page(state):
    return parse(render_report(result_in(state)))


def section(state, id):
    return page(state).find(id).text


@pytest.mark.parametrize("state", STATES)
def test_every_state_gives_a_whole_page_that_needs_nothing_else(state):
    nodes = list(page(state).walk())
    ids = [node.attributes["id"] for node in nodes if "id" in node.attributes]
    assert len(ids) == len(set(ids))
    assert {"answer", "effect", "checks", "incidence", "attrition", "assumptions", "methods", "provenance"} <= set(ids)
    assert not page(state).all("script", "img", "iframe", "object", "image")
    for node in nodes:
        links = [value for name, value in node.attributes.items() if name in ("href", "xlink:href", "src")]
        links += re.findall(r"url\((.*?)\)", node.attributes.get("clip-path", ""))
        assert all(link == "data:," or link.removeprefix("#") in ids for link in links)
    (style,) = page(state).all("style")
    assert not re.search(r"url\(|@import", style.children[0])
    assert all(svg.attributes["aria-label"] for svg in page(state).all("svg"))
    assert not re.search(r"\b(None|nan|inf)\b|`|\.\.| \.", page(state).all("body")[0].text)


@pytest.mark.parametrize(
    ("state", "opening", "methods"),
    [
        (
            "example",
            ["Found, and corrected", "unusually common", "triggered it"],
            ["was detected", "calendar time", "run 5 times"],
        ),
        (
            "no-dependence",
            ["Not found", "No correction was made"],
            ["not detected", "no interval is reported", "supplied with the data"],
        ),
        (
            "delayed",
            ["Found, and corrected", "unusually rare", "delayed it"],
            ["θ, was estimated as", "as were treated", "included 704 patients"],
        ),
        (
            "delta-given",
            ["Not found; corrected as asked", "20 time units given"],
            ["specified in the design", "θ, was estimated"],
        ),
        (
            "theta-given",
            ["Found, and corrected", "just before treatment"],
            ["specified as 0.25.", "treated patients were kept"],
        ),
        (
            "turned-off",
            ["Found, but not corrected", "turns the correction off"],
            ["By design, no correction", "Efron", "1 time unit earlier"],
        ),
        (
            "untestable",
            ["Could not be tested", "not ruled out", "Do not rely on it"],
            ["was not ruled out", "No correction"],
        ),
        ("no-theta", ["so the result is uncorrected"], ["θ, could not be estimated, so no correction"]),
        (
            "widest",
            ["97.5% confidence interval"],
            ["at most 2 controls", "52 sub-periods of 1 time unit ", "97.5% level"],
        ),
        (
            "degenerate",
            ["could not be estimated", "The controls have no events in the post period"],
            ["no covariates were matched on"],
        ),
    ],
)
def test_the_opening_and_the_methods_say_what_happened(state, opening, methods):
    assert [phrase for phrase in opening if phrase not in section(state, "answer")] == []
    assert [phrase for phrase in [*methods, "arXiv:2412.17879"] if phrase not in section(state, "methods")] == []


@pytest.mark.parametrize(
    ("estimate", "status", "title", "detail"),
    [
        ((0.65, 0.5, 0.85), "pass", "associated with an event rate 35% lower", "from 50% lower to 15% lower"),
        ((2.5, 1.2, 5.2), "warn", "2.5 times as high", "from 20% higher to 5.2 times as high"),
        ((0.8, 0.64, 1.001), "pass", "do not show whether", "from 36% lower to less than 1% higher"),
        ((0.65, 0.5, 0.85), "fail", "but this is not reliable", "from 50% lower"),
        ((0.65, None, None), "fail", "too few to say", ""),
    ],
)
def test_the_answer_follows_the_interval_and_the_verdict(estimate, status, title, detail):
    result = result_in("delayed").model_copy(deep=True)
    result.headline.hr, result.headline.ci_low, result.headline.ci_high = estimate
    result.verdict.status = status
    answer = main_answer(build_view(result, 5))
    assert title in answer.title
    assert detail in answer.detail


def test_the_numbers_are_those_of_the_result():
    result = result_in("example")
    fits, cell = result.estimates, result.incidence.treated.post

    def written(estimate):
        return f"{estimate.hr:.2f} ({estimate.ci_low:.2f} to {estimate.ci_high:.2f})"

    rows = page("example").find("estimates").rows()
    assert rows["PERR, all events"][:3] == [written(fits.ag.prior), written(fits.ag.post), written(fits.ag.perr)]
    assert rows["Risk-set estimator"][2] == written(fits.risk_set.perr)
    assert f"from {fits.ag.perr.hr:.2f} to {fits.corrected.perr.hr:.2f}" in section("example", "answer")
    assert page("example").find("incidence").rows()["Treated, post"] == [
        f"{cell.events:,}",
        f"{cell.person_time / 365.25:.0f}",
        f"{cell.rate:.2f}",
    ]
    spread = result.matching.stability.headline
    assert page("example").find("stability").rows()["Main result"] == [
        f"{spread.median:.2f}",
        f"{spread.min:.2f} to {spread.max:.2f}",
        "5",
    ]
    assert len(page("example").all("svg")) == 6
    assert len(page("example").find("checks").all("ul")[0].all("li")) == len(result.diagnostics)


def test_the_risk_set_estimator_is_called_our_own_and_is_absent_when_skipped():
    assert "this project’s own method and has not been peer reviewed" in section("example", "risk-set")
    assert "no longer than the washout" in section("example", "assumptions")
    for id in ("effect", "assumptions", "methods"):
        assert "risk-set" not in section("no-dependence", id).lower()


def test_numeric_times_are_never_called_days():
    for id in ("effect", "dependence", "robustness", "events", "patients", "assumptions", "methods"):
        assert not re.search(r"\bdays?\b|year", section("seconds", id))
    assert "864,000 time units" in section("seconds", "methods")


def test_users_text_stays_text():
    label = '</title><script>alert("x")</script> {{ 7 * 7 }}'
    document = parse(render_report(result_in("widest"), label=label + "\x00", analysis_id="<i>id"))
    assert not document.all("script")
    assert document.all("title")[0].text.startswith(label)
    assert label in document.find("answer").text
    assert "<i>id" in document.find("provenance").text
    rows = document.find("whole-balance").rows()
    assert len(rows) > 200
    assert {f"{AWKWARD_NAME}: {AWKWARD_LEVELS[level]}" for level in (0, 2, 3)} <= set(rows)
    assert not set("\x00\x07\u202e\ufffe") & set(document.text)
    assert len(document.find("balance").rows()) == 20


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
