"""What an operator sees when something is set up wrongly."""

import re
import socket
import subprocess
import sys

import pytest

from perr.app.settings import Settings, load_settings
from perr.errors import InvalidInputError
from tests.support.deployment import Deployment
from tests.support.reference import ROOT
from tests.support.servers import free_port


@pytest.fixture
def perr():
    with Deployment() as deployment:
        yield deployment


def error_of(done):
    assert (done.returncode, done.stdout) == (1, ""), done.stderr
    assert "Traceback" not in done.stderr
    return done.stderr


def test_help_loads_nothing_heavy():
    code = (
        "import sys, perr_cli.main; print(*{'numpy', 'pandas', 'sqlalchemy', 'fastapi', 'celery'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


def test_a_bad_setting_is_named_but_not_quoted(monkeypatch):
    bad = {"DATABASE_URL": "mysql://a:hunter2@db", "BROKER_URL": "amqp://hunter2", "AUTH": "no", "MAX_GAPS": "0"}
    for name, value in bad.items():
        monkeypatch.setenv(f"PERR_{name}", value)
    with pytest.raises(InvalidInputError) as refusal:
        load_settings()
    assert {problem.where for problem in refusal.value.problems} == {f"PERR_{name}" for name in bad}
    assert "hunter2" not in str(refusal.value)


def test_every_setting_is_documented():
    pages = "".join((ROOT / "docs" / name).read_text() for name in ("operations.md", "sign-in.md"))
    documented = set(re.findall(r"`PERR_(\w+)`", pages))
    assert documented == {name.upper() for name in Settings.model_fields}


@pytest.mark.slow
def test_a_worker_without_a_broker_says_what_it_needs(perr):
    assert "PERR_BROKER_URL" in error_of(perr.run("worker"))


@pytest.mark.slow
def test_a_port_in_use_is_reported(perr):
    with socket.create_server(("127.0.0.1", perr.port)):
        assert f"port {perr.port}" in error_of(perr.run("serve", "--port", str(perr.port)))


@pytest.mark.slow
def test_a_database_that_is_not_there_is_named_without_its_password(perr):
    message = error_of(perr.run("migrate", database_url=f"postgresql://perr:hunter2@127.0.0.1:{free_port()}/perr"))
    assert "Cannot use the database" in message
    assert "hunter2" not in message


def test_a_deployed_server_does_not_migrate_by_itself(perr, postgres):
    settings = {"database_url": postgres.new_database(), "broker_url": f"redis://127.0.0.1:{free_port()}"}
    assert "perr migrate" in error_of(perr.run("serve", "--port", str(perr.port), **settings))


@pytest.mark.slow
def test_an_unknown_key_cannot_be_revoked(perr):
    assert "no such key" in error_of(perr.run("keys", "revoke", "abc"))
