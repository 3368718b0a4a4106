"""The page's files and the routes that it needs. `web` drives the page itself."""

import re

import perr
from tests.inputs.extracts.hospital import TABLES, zipped
from tests.support.deployment import result_of
from tests.support.reference import ROOT
from tests.support.requests import places, refused
from tests.support.servers import wait_until

WEB = ROOT / "api" / "perr_api" / "web"


def test_the_page_needs_no_key_and_allows_nothing_inline_or_foreign(embedded_service):
    client = embedded_service.client_for(None)
    page = client.get("/")
    policy = dict(part.split(maxsplit=1) for part in page.headers["Content-Security-Policy"].split("; "))
    assert set(policy.values()) == {"'none'", "'self'", "'script'"}
    assert client.get("/", headers={"If-None-Match": page.headers["ETag"]}).status_code == 304
    assert "script" not in client.get("/page/frame.html").headers["Content-Security-Policy"]
    refused(client.get("/page/app.py"), 404)


def test_the_page_calls_only_documented_routes(embedded_service):
    documented = embedded_service.client.get("/openapi.json").json()["paths"]
    scripts = "".join(path.read_text(encoding="utf-8") for path in WEB.glob("*.js"))
    called = {re.sub(r"\$\{.*?}", "{id}", path) for path in re.findall(r"[\"`](/v1/[^\"`?]*)", scripts)}
    assert "/v1/previews" in called
    assert called <= set(documented)


def test_access_says_what_a_key_may_do(service, tenant):
    for kind, options in {"full": {}, "read_only": {"read_only": True}, "masked": {"masked": True}}.items():
        answer = service.client_for(service.new_key(tenant, **options)).get("/v1/access").json()
        assert answer == {"keys": True, "tenant": tenant, "kind": kind, "person": None}


def test_the_example_is_a_request_that_gives_the_librarys_answer(embedded_service):
    body = embedded_service.client.get("/v1/example").json()
    expected = perr.analyse(perr.read_cohort(*perr.example_tables()), body["design"])
    assert result_of(embedded_service.client, body)["estimates"] == expected.estimates.model_dump(mode="json")


def test_defaults_follow_the_unit(embedded_service):
    assert embedded_service.client.get("/v1/defaults?time_unit=hours").json()["edt"]["gap_width"] == 240


def test_a_preview_stores_and_logs_nothing(client, service):
    files = [("files", (f"{name}.csv", text)) for name, text in TABLES.items()]
    answer = client.post("/v1/previews", files=files)
    assert [table["upload"] for table in answer.json()["tables"]] == [0, 1, 2, 3]
    assert "999-10-0001" in answer.text
    assert answer.headers["Cache-Control"] == "no-store"
    wait_until(lambda: service.server.logged("request", request_id=answer.headers["X-Request-Id"]), "it is logged")
    assert "999-10-0001" not in service.all_logs()
    assert client.get("/v1/cohorts").json()["items"] == []
    assert places(client.post("/v1/previews", files=[*files, ("archive", zipped())])) == ["body"]
    assert places(client.post("/v1/previews", files=files, data={"files": "text"})) == ["files"]
