"""perr behind the docs' own nginx block, at the root of a host and under a path."""

import http.client
import re

import httpx
import pytest

from tests.support.deployment import embedded, finished, submit
from tests.support.nginx import Nginx
from tests.support.requests import cohort

pytestmark = pytest.mark.servers

ROOT_PATH = "/tools/perr"
SPELLINGS = (
    "/metrics",
    "/metrics/",
    "/metrics//",
    "//metrics",
    "/%6Detrics",
    "/metrics%2F",
    "/metrics%0A",
    "/./metrics",
)


@pytest.fixture(scope="module")
def under_a_path():
    with embedded(auth="keys", root_path=f"{ROOT_PATH}/", trusted_proxies="127.0.0.1") as service:
        yield service


@pytest.fixture(params=["passes the path on", "takes the path off"])
def proxy(request, under_a_path):
    with Nginx(under_a_path, ROOT_PATH, strips=request.param == "takes the path off") as nginx:
        yield nginx


@pytest.fixture
def outside(proxy, under_a_path, tenant):
    """A client at another address than the proxy's."""
    transport = httpx.HTTPTransport(local_address="127.0.0.7")
    headers = {"Authorization": f"Bearer {under_a_path.new_key(tenant)}"}
    with httpx.Client(base_url=proxy.origin, headers=headers, transport=transport, timeout=180) as client:
        yield client


def status_of(port, path):
    """httpx would tidy the path."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request("GET", path)
    with connection.getresponse() as answer:
        connection.close()
        return answer.status


def test_no_spelling_of_metrics_passes_the_proxy_and_perr_answers_only_one(embedded_service):
    with Nginx(embedded_service) as nginx:
        assert status_of(nginx.port, "/health/live/") == 200
        assert {status_of(nginx.port, path) for path in SPELLINGS} == {403}
    assert [path for path in SPELLINGS if status_of(embedded_service.port, path) != 404] == ["/metrics"]


def test_nor_does_one_under_a_path(proxy, under_a_path):
    paths = [ROOT_PATH * times + path for times in (0, 1, 2) for path in SPELLINGS]
    assert {status_of(proxy.port, path) for path in paths} == {403, 404}
    assert status_of(under_a_path.port, "/metrics") == status_of(under_a_path.port, "/health/ready") == 200


def test_location_and_link_stay_under_the_path(outside):
    stored = outside.post(f"{ROOT_PATH}/v1/cohorts/", json=cohort(200)).raise_for_status()
    assert outside.get(stored.headers["Location"]).json() == stored.json()
    body = {"cohort_id": stored.json()["id"], "design": {"placebo_draws": 0, "bootstrap": 0}}
    location = submit(outside, body, f"{ROOT_PATH}/v1/analyses")
    assert location == f"{ROOT_PATH}/v1/analyses/{finished(outside, location)['id']}"
    first = outside.get(f"{ROOT_PATH}/v1/estimates?limit=1")
    assert outside.get(first.links["next"]["url"]).json()["items"] not in ([], first.json()["items"])
    assert outside.put(f"{ROOT_PATH}/v1/cohorts").headers["Allow"] == "GET, HEAD, POST"


def test_the_page_and_the_docs_load_from_under_the_path(outside):
    for page in ("", "/docs"):
        html = outside.get(ROOT_PATH + page, follow_redirects=True).text
        addresses = re.findall(r"""(?:href=|src=|url: )["'](/[^"']*)""", html)
        assert len(addresses) >= 4
        assert {outside.get(address).status_code for address in addresses} == {200}
    document = outside.get(f"{ROOT_PATH}/openapi.json").json()
    assert document["servers"] == [{"url": ROOT_PATH}]
    assert f"]({ROOT_PATH}/)" in document["info"]["description"]


def test_the_trail_has_the_clients_address_and_not_the_one_that_it_claims(outside, under_a_path, tenant):
    claim = {"X-Forwarded-For": "192.0.2.1"}
    outside.post(f"{ROOT_PATH}/v1/cohorts", json=cohort(5), headers=claim).raise_for_status()
    outside.post(f"{under_a_path.url}/v1/cohorts", json=cohort(5), headers=claim).raise_for_status()  # Past the proxy
    sql = "SELECT address FROM audit WHERE tenant = :tenant AND resource = 'cohort'"
    assert under_a_path.query(sql, tenant=tenant) == [("127.0.0.7",)] * 2
