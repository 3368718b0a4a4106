"""Generated requests, valid and not, get no 500 and no answer outside the OpenAPI document."""

import os
import subprocess
import sys
from pathlib import Path

from tests.api.test_tenants import SCHEDULE
from tests.support.deployment import finished, full_stack, submit
from tests.support.requests import cohort, store

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance,"
    "negative_data_rejection"
)
EXAMPLES = os.environ.get("PERR_TEST_EXAMPLES", "15")

# With real ids it gets past the 404s. Deletions keep their made-up ids, so the real ones last.
CONFIGURATION = """
[[operations]]
include-name-regex = "^(GET|POST) /v1/analyses/"
parameters = {{ "path.id" = "{analysis}" }}

[[operations]]
include-name-regex = "^(GET|POST) /v1/simulations/"
parameters = {{ "path.id" = "{simulation}" }}

[[operations]]
include-name-regex = "^(GET|POST) /v1/schedules/"
parameters = {{ "path.id" = "{schedule}" }}

[[operations]]
include-name-regex = "^(GET|POST) /v1/deliveries/"
parameters = {{ "path.id" = "{delivery}" }}

[[operations]]
include-name-regex = "^GET /v1/cohorts/"
parameters = {{ "path.id" = "{cohort}" }}

[[operations]]
include-name-regex = "^GET /v1/latest"
parameters = {{ "query.label" = "real" }}
"""


def test_generated_requests_stay_within_the_document(postgres, named_settings, warehouse):
    with full_stack(postgres=postgres, **named_settings) as service:
        client = service.client
        cohort_id = store(client, cohort(200))
        analysis = finished(client, submit(client, {"cohort_id": cohort_id, "label": "real", "webhook": "alerts"}))
        simulation = finished(
            client, submit(client, {"parameters": {"patients": 100}, "replicates": 2}, "/v1/simulations")
        )
        service.workers[0].kill()  # The studies that it submits could run for hours.
        ids = {"cohort": cohort_id, "analysis": analysis["id"], "simulation": simulation["id"]}
        ids["schedule"] = client.post("/v1/schedules", json=SCHEDULE).json()["id"]
        ids["delivery"] = client.get("/v1/deliveries").json()["items"][0]["id"]
        (service.folder / "schemathesis.toml").write_text(CONFIGURATION.format(**ids))

        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"]
        options = {
            "header": f"Authorization: Bearer {service.key}",
            "checks": CHECKS,
            "phases": "examples,fuzzing",
            "mode": "all",
            "seed": 1,
            "max-examples": EXAMPLES,
            "request-timeout": 120,
            "generation-database": "none",
            "suppress-health-check": "all",
        }
        flags = [f"--{name}={value}" for name, value in options.items()]
        done = subprocess.run([*command, *flags, "--no-color"], cwd=service.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

        answered = {(line["route"], line["status"]) for line in service.server.logged("request")}
        assert {("/v1/analyses/{id}/result", 200), ("/v1/latest", 200), ("/v1/analyses", 422)} <= answered
        assert {
            ("/v1/schedules", 201),
            ("/v1/schedules/{id}/run", 202),
            ("/v1/deliveries/{id}/resend", 202),
        } <= answered
        assert not [line for line in service.server.logged() if line["level"] == "error"]
