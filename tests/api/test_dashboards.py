"""What Power BI, Tableau, Superset and Grafana read: flat rows, stable addresses and the SQL view."""

import csv
import io
import re
import uuid

import psycopg
import pytest
import sqlalchemy as sa

from perr.app.estimate_rows import EstimateRow
from tests.support.deployment import finished, submit
from tests.support.reference import ROOT, case, payload_of
from tests.support.requests import ENDLESS, cohort, places, refused, store

QUICK = {"bootstrap": 0, "placebo_draws": 0}
LABEL = "ward 7 & 8"


def analysed(client, payload, label=LABEL, **design):
    return finished(client, submit(client, {"cohort": payload, "label": label, "design": QUICK | design}))


def example_analysed(client, label):
    """The example has an estimate that can be used."""
    example = client.get("/v1/example").json()
    return analysed(client, example["cohort"], label, **example["design"])


def rows(client, **query):
    return client.get("/v1/estimates", params=query).raise_for_status().json()["items"]


def test_rows_can_be_filtered_and_paged(client):
    jobs = [analysed(client, cohort(200), headline=headline) for headline in ("paper", "within_patient", "paper")]
    everything = rows(client)
    assert [row["analysis_id"] for row in rows(client, headline=True)] == [job["id"] for job in reversed(jobs)]
    assert rows(client, headline=False) == [row for row in everything if not row["headline"]]
    assert [row["headline"] for row in rows(client, estimator="within_patient")] == [False, True, False]
    assert rows(client, since=jobs[1]["finished_at"]) == [
        row for row in everything if row["analysis_id"] != jobs[0]["id"]
    ]
    assert (rows(client, since="2020-01-31"), rows(client, since="2999-01-01T09:00+09:00")) == (everything, [])

    first = client.get("/v1/estimates?limit=4").json()
    analysed(client, cohort(200))  # What arrives meanwhile shifts no page.
    paged, url = first["items"], f"/v1/estimates?limit=4&cursor={first['next_cursor']}"
    while url:
        page = client.get(url)
        paged += page.json()["items"]
        url = page.links.get("next", {}).get("url")
    assert (paged, page.json()["next_cursor"]) == (everything, None)

    page = client.get("/v1/estimates.csv", params={"label": LABEL, "headline": True, "limit": 3})
    (last,) = csv.DictReader(io.StringIO(client.get(page.links["next"]["url"]).text))
    assert last["analysis_id"] == jobs[0]["id"]
    assert client.get("/v1/estimates?limit=5").headers["ETag"] != client.get("/v1/estimates?limit=6").headers["ETag"]
    for name, value in {"cursor": "x", "since": "0001-01-01T00:00+09:00", "estimator": "best", "limit": 0}.items():
        assert places(client.get("/v1/estimates", params={name: value})) == [f"query.{name}"]


def test_the_recommended_row_is_the_results_recommendation(client):
    usable = example_analysed(client, "usable")
    unusable = analysed(client, cohort(12), label="unusable")
    advice, refusal = (
        client.get(f"/v1/analyses/{job['id']}/result").json()["recommendation"] for job in (usable, unusable)
    )
    assert refusal["use"] == "neither"
    (row,) = rows(client, recommended=True)
    assert (row["analysis_id"], row["verdict"]) == (usable["id"], advice["verdict"]["status"])
    assert advice["estimate"].items() <= row.items()
    assert (rows(client, outcome="events"), rows(client, outcome="admissions")) == (rows(client), [])
    assert client.get("/v1/estimates.csv").text.splitlines()[0].endswith(",data_until,outcome,recommended")


def test_a_further_outcomes_rows_come_only_when_asked_for(client, service, tenant):
    payload = cohort(400)
    for patient in payload["patients"]:
        patient["streams"] = {"admissions": patient["events"][::2], "falls": patient["events"][1::2]}
    job = analysed(client, payload, outcome="admissions", other_outcomes=["events"], negative_controls=["falls"])
    outcomes = client.get(f"/v1/analyses/{job['id']}/result").json()["outcomes"]
    assert {row["outcome"] for row in rows(client)} == {"admissions"}
    assert rows(client, outcome="admissions") == rows(client)
    for outcome in outcomes:
        paper, ours = rows(client, outcome=outcome["name"])
        for row, approach in ((paper, "paper"), (ours, "within_patient")):
            assert outcome[approach].items() <= row.items()
            assert row["verdict"] == outcome[f"{approach}_verdict"]["status"]
            assert row["recommended"] == (outcome["recommendation"]["use"] == approach)
        assert (paper["delta"], ours["treated"]) == (outcome["delta"], outcome["within_patient_treated"])
    masked = rows(service.client_for(service.new_key(tenant, masked=True)), outcome="falls")
    assert [row["hr"] for row in masked] == [paper["hr"], ours["hr"]]

    def in_view(view, columns):
        return set(service.query(f"SELECT {columns} FROM {view} WHERE tenant = :tenant", tenant=tenant))

    assert in_view("perr_estimates", "outcome") == {("admissions",)}
    assert in_view("perr_outcome_estimates", "outcome, role") == {(each["name"], each["role"]) for each in outcomes}


def test_a_label_has_stable_addresses_and_shows_when_they_are_stale(client):
    def latest(path="", **headers):
        return client.get(f"/v1/latest{path}", params={"label": LABEL}, headers=headers)

    refused(latest("/report"), 404)
    job = analysed(client, cohort(200))
    for path in ("/report", "/figures/forest.svg", "/figures/edt.png"):
        assert latest(path).content == client.get(f"/v1/analyses/{job['id']}{path}").raise_for_status().content
    fresh, figure = latest(), latest("/figures/forest.svg")
    assert fresh.json()["newer_job"] is None

    running = submit(client, {"cohort_id": store(client), "label": LABEL, "design": ENDLESS})
    newer = latest(**{"If-None-Match": fresh.headers["ETag"]}).json()["newer_job"]
    assert (newer["id"], newer["status"] in ("queued", "running")) == (running.rpartition("/")[2], True)
    client.post(f"{running}/cancel")
    analysed(client, {"patients": [{"id": 1, "exit": 1}]}, label="another")
    assert latest().json()["newer_job"] is None
    failed = analysed(client, {"patients": [{"id": 1, "exit": 1}]})
    assert (latest().json()["id"], latest().json()["newer_job"]) == (
        job["id"],
        {"id": failed["id"], "status": "failed"},
    )

    analysed(client, cohort(300))
    assert latest().json()["newer_job"] is None
    assert latest("/figures/forest.svg", **{"If-None-Match": figure.headers["ETag"]}).status_code == 200


def test_a_masked_key_gets_the_estimates_without_small_counts(embedded_service, tenant):
    client, screen = (
        embedded_service.client_for(embedded_service.new_key(tenant, masked=each)) for each in (False, True)
    )
    pairs = [
        {"id": f"{group}{pair}", "exit": 365, "treatment_start": start, "events": [20 + pair, 150, 300 - pair]}
        for pair in range(30)
        for group, start in (("t", 180), ("c", None))
    ]
    analysed(client, {"patients": pairs[:6]}, label="three")
    analysed(client, {"patients": pairs}, label="thirty")
    assert rows(screen, label="thirty", headline=True) == rows(client, label="thirty", headline=True)
    exact = rows(client, label="three")
    assert {row["controls"] for row in exact} == {3}
    hidden = [row | {"controls": None, "treated": None if row["treated"] else 0} for row in exact]
    assert rows(screen, label="three") == hidden
    table = csv.DictReader(io.StringIO(screen.get("/v1/estimates.csv?label=three&headline=true").text))
    assert [(row["treated"], row["controls"]) for row in table] == [("", "")]


def test_the_view_has_the_flat_rows_with_their_tenant(client, service, tenant):
    payload = payload_of(case("dates-two-controls-efron"))
    job = analysed(client, payload)
    served = rows(client)
    assert {row["data_until"] for row in served} == {max(patient["exit"] for patient in payload["patients"])}
    seen = service.query("SELECT * FROM perr_estimates WHERE tenant = :tenant ORDER BY estimator", tenant=tenant)
    assert seen[0]._fields == ("tenant", *EstimateRow.model_fields)
    as_served = [EstimateRow.model_validate(row, from_attributes=True) for row in seen]
    untimed = {"created_at": None, "finished_at": None}  # Postgres gives them in the session's zone.
    assert [row.model_dump(mode="json") | untimed for row in as_served] == [
        row | untimed for row in sorted(served, key=lambda row: row["estimator"])
    ]
    client.delete(f"/v1/analyses/{job['id']}")
    assert service.query("SELECT 1 FROM estimates WHERE job_id = :id", id=job["id"]) == []


def test_the_sql_recipe_shows_a_role_one_tenants_rows_and_nothing_else(deployed_service, tenant):
    service, role = deployed_service, f"board_{uuid.uuid4().hex}"
    grant, query = re.findall(r"```sql\n(.*?)```", (ROOT / "docs" / "recipes.md").read_text(), re.DOTALL)
    ours, theirs = (service.client_for(service.new_key(name)) for name in (tenant, f"other-{tenant}"))
    for each in (ours, theirs):
        example_analysed(each, "ed-visits")
    url = sa.make_url(service.settings["database_url"])
    with psycopg.connect(service.settings["database_url"]) as owner:
        owner.execute(grant.replace("oncology_board", role).replace("'oncology'", f"'{tenant}'"))

    with psycopg.connect(url.set(username=role).render_as_string(), autocommit=True) as board:
        ((_, hr, *_),) = board.execute(query).fetchall()
        assert hr == rows(ours, recommended=True)[0]["hr"]
        for table in ("perr_estimates", "perr_outcome_estimates", "estimates", "jobs", "patient_data"):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                board.execute(f"SELECT * FROM {table}")
