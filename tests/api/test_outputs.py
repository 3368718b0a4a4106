"""Reports, figures, exports and the routes for dashboards."""

import csv
import re
from xml.etree import ElementTree

import pytest

from perr.reporting import figures
from perr_api.routes.results import FIGURES
from tests.support.deployment import finished, result_at, submit
from tests.support.reference import case, design_of, payload_of
from tests.support.requests import cohort, places, refused, store

LABEL = '=cmd|"<script>alert(1)</script>", x'


def rows_of(response):
    assert response.headers["Content-Type"] == "text/csv; charset=utf-8"
    return list(csv.DictReader(response.text.splitlines()))


@pytest.fixture
def location(client):
    body = {"cohort": cohort(), "design": design_of(case("events-delay-treatment")), "label": LABEL}
    location = submit(client, body)
    finished(client, location)
    return location


def test_the_routes_know_every_figure():
    assert FIGURES == figures.FIGURES


def test_report_and_figures_are_inert_pages_and_images(client, location):
    page = client.get(f"{location}/report")
    assert page.headers["Content-Type"] == "text/html; charset=utf-8"
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert "&lt;script&gt;" in page.text
    assert "<script" not in page.text

    tags = {page.headers["ETag"]}
    for name in FIGURES:
        image = client.get(f"{location}/figures/{name}.svg")
        assert image.headers["Content-Type"] == "image/svg+xml"
        assert ElementTree.fromstring(image.content).tag.endswith("svg")
        tags.add(image.headers["ETag"])
    image = client.get(f"{location}/figures/forest.png")
    assert (image.headers["Content-Type"], image.content[1:4]) == ("image/png", b"PNG")
    assert len(tags | {image.headers["ETag"]}) == len(FIGURES) + 2
    assert "first-event" in refused(client.get(f"{location}/figures/pie.svg"), 404)["detail"]


def test_the_summary_is_a_view_of_the_report_with_a_tag_of_its_own(client, location):
    whole, summary = (client.get(f"{location}/report", params={"view": view}) for view in ("full", "summary"))
    assert whole.text == client.get(f"{location}/report").text
    assert ['id="answer"' in summary.text, 'id="checks"' in summary.text] == [True, False]
    assert summary.headers["ETag"] != whole.headers["ETag"]
    refused(client.get(f"{location}/report?view=short"), 422)


def test_exports_agree_with_the_result(client, location):
    result = result_at(client, location)
    matches = client.get(f"{location}/matches.csv")
    assert matches.headers["Content-Disposition"].startswith('attachment; filename="matches-')
    assert matches.headers["Cache-Control"] == "no-store"
    assert sum(row["treated"] == "1" for row in rows_of(matches)) == result["matching"]["treated"]

    def events(**query):
        return sum(int(row["event"]) for row in rows_of(client.get(f"{location}/episodes.csv", params=query)))

    counted = sum(cell["events"] for group in result["incidence"].values() for cell in group.values())
    assert events() == events(model="ag") == counted
    assert 0 < events(model="cox") < counted
    assert 0 < events(model="corrected") < counted
    assert places(client.get(f"{location}/episodes.csv?model=original")) == ["query.model"]


def test_corrected_episodes_exist_only_where_the_correction_was_applied(client):
    folder = case("no-dependence")
    location = submit(client, {"cohort": payload_of(folder), "design": design_of(folder)})
    finished(client, location)
    refused(client.get(f"{location}/episodes.csv?model=corrected"), 409, "not_corrected")


def test_an_unchanged_answer_is_not_sent_again(client, location):
    for url in (
        f"{location}/result",
        f"{location}/figures/edt.svg",
        "/v1/latest",
        "/v1/estimates",
        "/v1/estimates.csv",
    ):
        etag = client.get(url, params={"label": LABEL}).headers["ETag"]
        for known, status in [(etag, 304), (f'"x", W/{etag}', 304), ("*", 304), ('"x"', 200)]:
            again = client.get(url, params={"label": LABEL}, headers={"If-None-Match": known})
            assert (again.status_code, again.headers["ETag"], bool(again.content)) == (status, etag, status == 200)


def test_latest_follows_the_newest_success_of_a_label(client):
    def latest():
        return client.get("/v1/latest", params={"label": "nightly"})

    def run(**body):
        return finished(client, submit(client, {"cohort_id": cohort_id, "label": "nightly"} | body))

    cohort_id = store(client, cohort(200))
    refused(latest(), 404)
    first = run()
    before = latest().headers["ETag"], client.get("/v1/estimates").headers["ETag"]
    second = run(design={"seed": 1})
    run(label="other")
    assert run(cohort_id=store(client, {"patients": [{"id": 1, "exit": 1}]}))["status"] == "failed"

    answer = latest().json()
    assert answer.pop("newer_job")["status"] == "failed"
    assert (answer.pop("previous")["id"], answer.pop("changed")) == (first["id"], ["design"])
    assert answer == second | {"result": client.get(f"/v1/analyses/{second['id']}/result").json()}
    assert latest().headers["ETag"] != before[0]
    assert client.get("/v1/estimates").headers["ETag"] != before[1]
    client.delete(f"/v1/analyses/{second['id']}")
    assert latest().json()["id"] == first["id"]


def test_estimates_are_flat_rows_with_the_verdict(client, location):
    result = result_at(client, location)
    finished(client, submit(client, {"cohort": cohort(200), "design": {"risk_set": None, "edt": {"delta": 0}}}))
    everything = client.get("/v1/estimates").json()["items"]
    rows = client.get("/v1/estimates", params={"label": LABEL}).json()["items"]
    assert [row["estimator"] for row in everything[:4]] == ["original", "cox", "ag", "within_patient"]
    assert everything[4:] == rows
    assert [row["estimator"] for row in rows] == ["original", "cox", "ag", "corrected", "risk_set", "within_patient"]
    assert [row["estimator"] for row in everything if row["headline"]] == ["ag", "corrected"]
    for row in rows:
        assert result["estimates"][row["estimator"]]["perr"].items() <= row.items()
        verdict = result["estimates"][row["estimator"]].get("verdict", result["paper_verdict"])
        assert (row["verdict"], row["delta"]) == (verdict["status"], result["edt"]["delta"])

    table = rows_of(client.get("/v1/estimates.csv", params={"label": LABEL}))
    assert [list(row) for row in table] == [list(row) for row in rows]
    assert [float(row["log_hr"]) for row in table] == [row["log_hr"] for row in rows]
    assert {row["label"] for row in table} == {f"'{LABEL}"}
    assert client.get("/v1/estimates.csv?label=none").text.strip() == ",".join(rows[0])


def test_the_docs_page_needs_no_internet_and_its_examples_work(embedded_service):
    anonymous, client = embedded_service.client_for(None), embedded_service.client
    page = anonymous.get("/docs").text
    assert not re.search(r"https?://", page)
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(assets) == 3
    assert all(anonymous.get(asset).status_code == 200 for asset in assets)

    def examples(route):
        body = anonymous.get("/openapi.json").json()["paths"][route]["post"]["requestBody"]
        return [example["value"] for example in body["content"]["application/json"]["examples"].values()]

    store(client, *examples("/v1/cohorts"))
    assert result_at(client, submit(client, examples("/v1/analyses")[0]))["headline"]["hr"] > 0
    for study in examples("/v1/simulations"):
        client.delete(submit(client, study, "/v1/simulations")).raise_for_status()
