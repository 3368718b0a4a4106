"""Every piece of advice leads to the control that follows it."""

import ast
import re

from playwright.sync_api import expect

from perr.method.diagnostics import CHECKS
from perr.result.design_fields import design_fields_in
from tests.support.deployment import finished, result_at, submit
from tests.support.reference import ROOT
from tests.support.requests import cohort

QUICK = {"placebo_draws": 0, "bootstrap": 0}


def shown(user, api, patients, design):
    job = finished(api, submit(api, {"cohort": {"patients": patients}, "design": QUICK | design}))
    user.open(job)
    return job


def test_a_subgroup_with_too_many_levels_leads_to_its_own_bands(user, api):
    patients = [each | {"covariates": {"age": k % 70}} for k, each in enumerate(cohort(200)["patients"])]
    shown(user, api, patients, {"subgroups": ["age"]})
    expect(user.problem).to_contain_text("Run again, and change: Subgroups")
    user.keep_screenshots("advice-failed")
    user.press("Run again with changes")
    expect(user.page.get_by_role("note")).to_contain_text("more than the 50 levels")
    user.page.go_back()
    user.follow("Subgroups")
    bands = user.field("age in bands of", "Subgroups")
    expect(bands).to_be_focused()
    expect(bands).to_be_in_viewport()
    expect(user.page.get_by_role("note")).to_be_in_viewport()
    user.keep_screenshots("advice-followed")
    bands.fill("35")
    user.press("Run the analysis")
    result = result_at(api, user.analysis)
    assert [each["level"] for each in result["subgroups"][0]["levels"]] == ["0 to <35", "35 to <70"]
    assert result["provenance"]["design"]["matching"]["bands"] == {}


def test_with_everyone_treated_the_advice_leads_to_the_method_that_answers(user, api):
    treated = [each for each in cohort()["patients"] if (each["treatment_start"] or 1e9) < each["exit"]]
    shown(user, api, [each | {"match_set": None} for each in treated], {})
    user.follow("Preferred method")
    expect(user.field("Preferred method")).to_be_focused()
    # This cohort has neither ends nor sets.
    assert user.page.get_by_label(re.compile("until an event has ended|own matched sets")).count() == 0
    user.choose("Preferred method", "Within-patient")
    user.press("Run the analysis")
    assert result_at(api, user.analysis)["headline"]["hr"] > 0


def test_a_check_in_the_report_leads_to_its_control(visit, user, api, deployed_service, tenant):
    job = shown(user, api, cohort(200)["patients"], {"post_window": 5})
    check = user.report().locator("#check-events_per_cell")
    expect(check.get_by_role("link")).to_have_text(["Before treatment", "After treatment"])
    advice = check.locator("p").first.inner_text().partition(" Run again")[0]
    user.keep_screenshots("advice-in-report")
    check.get_by_role("link", name="After treatment").click()
    expect(user.field("After treatment (days)")).to_be_focused()
    expect(user.field("After treatment (days)")).to_have_value("5")
    expect(user.page.get_by_role("note")).to_contain_text(advice)

    reader = visit(deployed_service, deployed_service.new_key(tenant, read_only=True), f"#/analyses/{job['id']}")
    assert reader.report().get_by_text("Run again").count() == 0


def test_the_reason_for_no_estimate_leads_to_its_control(user, api):
    shown(user, api, cohort(200)["patients"], {"edt": {"gap_width": 1000}})
    expect(user.report().locator("p.small[data-fields]", has_text="time_unit").first).to_contain_text(
        "Width of each gap"
    )


def test_every_field_that_the_method_advises_has_a_control(user, api):
    """Or else a question that says what the cohort lacks for it."""
    sources = [*(ROOT / "service/perr/method").rglob("*.py"), ROOT / "service/perr/analysis.py"]
    nodes = [node for path in sources for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    advised = {name for node in nodes if isinstance(node, ast.Constant) for name in design_fields_in(str(node.value))}
    advised |= {name for check in CHECKS.values() for each in (check, *check.remedies) for name in each.fields}
    paths = [f"design.{name}" for name in advised if not name.startswith("extract.")]
    assert len(paths) > 25
    more = {"covariates": {"age": 1}, "streams": {"other": [5]}}
    job = shown(user, api, [each | more for each in cohort(20)["patients"]], {})
    user.run_again(job)
    user.sees("Choose the design")
    without_control = user.page.evaluate(
        """async paths => {
            const { fieldFor } = await import("/page/places.js");
            return paths.filter(path => fieldFor(path, document).matches(".json"));
        }""",
        [*paths, "design.ties"],
    )
    assert without_control == ["design.ties"]
