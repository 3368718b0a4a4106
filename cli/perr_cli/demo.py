"""`perr demo`: the embedded service analyses the example over HTTP, in a folder that is then removed."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    import httpx

_WAIT_SECONDS = 300
_INTRODUCTION = """\
This cohort is synthetic: {patients:,} made-up patients with advanced cancer.
The treatment is palliative care, and the event an emergency visit. Sicker
patients get the care, and a visit triggers referral. The true HR is {hr:g}.
"""


def demo(
    report: Annotated[Path | None, typer.Option(dir_okay=False, help="Also save the HTML report here.")] = None,
) -> None:
    """Start the service, analyse a synthetic cohort over HTTP, print the result and stop."""
    from perr.result import Result
    from perr.simulation.example import EXAMPLE_DESIGN, EXAMPLE_LABEL, EXAMPLE_PARAMETERS, example_payload
    from perr_cli.display import print_result

    typer.echo("Starting the service. The first run also compiles the numerical code.", err=True)
    cohort = example_payload()
    with _embedded_service() as client:
        typer.echo(_INTRODUCTION.format(patients=len(cohort["patients"]), hr=EXAMPLE_PARAMETERS.hr))
        body = {"cohort": cohort, "design": EXAMPLE_DESIGN.model_dump(), "label": EXAMPLE_LABEL}
        location = client.post("/v1/analyses", json=body).raise_for_status().headers["Location"]
        job = _wait_for(client, location)
        if job["status"] != "succeeded":
            sys.exit(f"The analysis is {job['status']}: {job['error']}")
        if report:  # First, since printing ends the command if its reader has gone.
            try:
                report.write_bytes(client.get(f"{location}/report").raise_for_status().content)
            except OSError as error:
                sys.exit(f"Cannot write {report}: {error.strerror}.")
        print_result(Result.model_validate(client.get(f"{location}/result").raise_for_status().json()))
        if report:
            typer.echo(f"Saved the report as {report}.")


def _wait_for(client: "httpx.Client", location: str) -> Any:
    deadline = time.monotonic() + _WAIT_SECONDS
    while True:
        job = client.get(location, headers={"Prefer": "wait=20"}).raise_for_status().json()
        if job["status"] not in ("queued", "running") or time.monotonic() > deadline:
            return job


@contextmanager
def _embedded_service() -> Iterator["httpx.Client"]:
    import httpx

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    # The user's settings may name a real database; the demo must not touch it.
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith("PERR_")}
    with (
        tempfile.TemporaryDirectory(prefix="perr-demo-", ignore_cleanup_errors=True) as folder,
        tempfile.TemporaryFile("w+") as log,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False) as client,
    ):
        command = [sys.executable, "-P", "-m", "perr_cli", "serve", "--port", str(port)]
        server = subprocess.Popen(
            command, cwd=folder, env=environment | {"PERR_DATA_DIR": folder}, stdout=log, stderr=log
        )
        try:
            deadline = time.monotonic() + _WAIT_SECONDS
            while not _is_ready(client):
                if server.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    sys.exit(f"The service did not start:\n{log.read()}")
                time.sleep(0.1)
            yield client
        finally:
            server.terminate()
            try:
                server.wait(30)
            except subprocess.TimeoutExpired:
                server.kill()


def _is_ready(client: "httpx.Client") -> bool:
    import httpx

    try:
        return client.get("/health/ready").is_success
    except httpx.TransportError:
        return False
