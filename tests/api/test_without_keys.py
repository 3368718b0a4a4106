"""A server on a laptop, with authentication off and a retention setting."""

import pytest

from perr.app.settings import Settings
from tests.support.deployment import embedded, finished, submit
from tests.support.requests import cohort, refused, store
from tests.support.servers import wait_until

pytestmark = pytest.mark.servers


@pytest.fixture(scope="module")
def laptop():
    with embedded(
        allowed_hosts="Perr.Test, other.test",
        retention_days=30,
        result_retention_days=90,
        cors_origins="https://Board.test:443/",
    ) as service:
        yield service


@pytest.mark.parametrize(
    ("settings", "host", "keys"),
    [
        ({}, "127.0.0.1", False),
        ({}, "::1", False),
        ({}, "localhost", False),
        ({}, "0.0.0.0", True),
        ({}, "", True),
        ({}, "perr.test", True),
        ({"database_url": "postgresql://db/perr"}, "127.0.0.1", True),
        ({"auth": "keys"}, "127.0.0.1", True),
        ({"auth": "off", "database_url": "postgresql://db/perr"}, "0.0.0.0", False),
    ],
)
def test_keys_are_required_unless_on_sqlite_and_loopback(settings, host, keys):
    assert Settings.model_construct(**settings).requires_keys(host) is keys


def test_only_the_servers_own_names_are_answered(laptop):
    for host in ("localhost:8000", "LOCALHOST", "127.0.0.1:1", "[::1]:8000", "perr.test:443"):
        assert laptop.client.get("/v1/cohorts", headers={"Host": host}).status_code == 200, host
    for host in ("elsewhere.test", "localhost.elsewhere.test", "127.0.0.1.elsewhere.test:8000"):
        for url in ("/v1/cohorts", "/docs", "/metrics"):
            refused(laptop.client.get(url, headers={"Host": host}), 403, "host_not_allowed")


def test_pages_of_other_sites_can_change_nothing(laptop):
    def post(**headers):
        return laptop.client.post("/v1/cohorts", json=cohort(5), headers=headers)

    for origin in ("https://elsewhere.test", "null", "http://127.0.0.1:1"):
        refused(post(Origin=origin), 403, "cross_origin")
    refused(post(**{"Sec-Fetch-Site": "cross-site"}), 403, "cross_origin")
    assert laptop.client.get("/v1/cohorts").json()["items"] == []

    assert post(Origin=laptop.url, **{"Sec-Fetch-Site": "same-origin"}).status_code == 201
    read = laptop.client.get("/v1/cohorts", headers={"Origin": "https://elsewhere.test"})
    assert "Access-Control-Allow-Origin" not in read.headers


def test_a_listed_origin_may_call_and_read_answers_and_refusals(laptop):
    page = {"Origin": "https://board.test", "Sec-Fetch-Site": "cross-site"}
    asked = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization, prefer"}
    allowed = laptop.client.options("/v1/analyses", headers=page | asked).raise_for_status()
    assert allowed.headers["Access-Control-Allow-Headers"] == "authorization, prefer"
    for body, status in ((cohort(5), 201), ({}, 422)):
        answer = laptop.client.post("/v1/cohorts", json=body, headers=page)
        assert (answer.status_code, answer.headers["Access-Control-Allow-Origin"]) == (status, page["Origin"])
        assert {"Location", "ETag"} <= set(answer.headers["Access-Control-Expose-Headers"].split(", "))
        assert "Access-Control-Allow-Credentials" not in answer.headers
    other = laptop.client.options("/v1/analyses", headers=asked | {"Origin": "https://board.test.elsewhere.test"})
    assert "Access-Control-Allow-Origin" not in other.headers


def test_every_origin_is_too_many_without_keys(laptop):
    assert "PERR_CORS_ORIGINS" in laptop.run("serve", "--port", "0", cors_origins="*").stderr


def test_results_have_a_retention_setting_of_their_own(laptop):
    client = laptop.client
    old, recent = (finished(client, submit(client, {"cohort": cohort(100)})) for _ in range(2))
    for job, days in ((recent, 89), (old, 91)):
        age = "UPDATE jobs SET finished_at = datetime('now', :age) WHERE id = :id"
        laptop.query(age, age=f"-{days} days", id=job["id"])

    wait_until(lambda: client.get(f"/v1/analyses/{old['id']}").status_code == 404, "the old job is gone")
    assert client.get(f"/v1/analyses/{recent['id']}/result").status_code == 200
    assert client.get(f"/v1/cohorts/{old['cohort_id']}").status_code == 200
    for table in ("results", "patient_data"):
        assert laptop.query(f"SELECT 1 FROM {table} WHERE job_id = :id", id=old["id"]) == []
    assert laptop.query("SELECT resource FROM audit WHERE action = 'expire' AND resource_id = :id", id=old["id"]) == [
        ("analysis",)
    ]


def test_the_retention_setting_deletes_old_cohorts_and_keeps_results(laptop):
    client = laptop.client
    old, recent = store(client), store(client)
    location = submit(client, {"cohort_id": old})
    finished(client, location)
    for cohort_id, days in ((recent, 29), (old, 31)):
        age = "UPDATE cohorts SET created_at = datetime('now', :age) WHERE id = :id"
        laptop.query(age, age=f"-{days} days", id=cohort_id)

    wait_until(lambda: client.get(f"/v1/cohorts/{old}").status_code == 404, "the old cohort is gone")
    assert client.get(f"/v1/cohorts/{recent}").status_code == client.get(f"{location}/result").status_code == 200
    refused(client.get(f"{location}/matches.csv"), 410)
    expired = "SELECT tenant, resource_id FROM audit WHERE action = 'expire' AND resource = 'cohort'"
    assert laptop.query(expired) == [("default", old)]
