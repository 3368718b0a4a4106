"""docker-compose.yml and the Dockerfile, as far as they can be tried without a Docker engine."""

import json
import os
import re
import secrets
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import jsonschema
import psycopg
import pytest
import yaml

from perr.app.settings import Settings
from tests.support.deployment import Deployment, clean_environment, result_at, submit
from tests.support.reference import ROOT, assert_matches_reference, case, design_of, payload_of
from tests.support.servers import Postgres, Redis

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def test_the_file_follows_the_compose_schema():
    schema = json.loads((files("check_jsonschema") / "builtin_schemas/vendor/compose-spec.json").read_text())
    jsonschema.validate(COMPOSE, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"services": {"api": SERVICES["api"] | {"helthcheck": {}}}}, schema)


def test_only_the_api_is_published():
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["api"]


def test_the_image_gets_every_package_of_the_tree():
    copied = {name for line in re.findall(r"^COPY (?!--)(.+) \S+$", DOCKERFILE, re.M) for name in line.split()}
    packages = {path.parents[1].name for path in ROOT.glob("*/perr*/__init__.py")}
    assert copied == packages | {"pyproject.toml", "README.md", "requirements.txt"}
    assert copied == set(re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.M))


@pytest.mark.parametrize("service", ["migrate", "api", "worker"])
def test_every_setting_reaches_the_container_from_dot_env(service):
    given = SERVICES[service]["environment"]
    passed_on = {name for name, value in given.items() if value.startswith(f"${{{name}:-")}
    fixed = {"PERR_DATABASE_URL", "PERR_BROKER_URL", "PERR_AUTH", "PERR_DATA_DIR"}
    assert passed_on == {f"PERR_{name.upper()}" for name in Settings.model_fields} - fixed


class LocalCompose:
    """The file's own commands and variables. Only addresses and /tmp are changed, to fit one machine."""

    def __init__(self, deployment, postgres, redis, dot_env):
        self._dot_env = dot_env
        self._path = os.pathsep.join([str(Path(sys.executable).parent), str(postgres.binaries), os.environ["PATH"]])
        self._local = {
            "postgres:5432": f"127.0.0.1:{postgres.port}",
            "redis:6379": f"127.0.0.1:{redis.port}",
            "0.0.0.0": "127.0.0.1",
            "5432": str(postgres.port),
            "8000": str(deployment.port),
            "/tmp": str(deployment.folder),
        }

    def _text(self, text):
        text = re.sub("|".join(map(re.escape, self._local)), lambda found: self._local[found[0]], text)
        return re.sub(r"\$\{(\w+):([-?])(.*?)\}", self._variable, text)

    def _variable(self, found):
        return self._dot_env[found[1]] if found[2] == "?" else self._dot_env.get(found[1], found[3])

    def environment(self, name):
        own = {variable: self._text(value) for variable, value in SERVICES[name]["environment"].items()}
        return clean_environment({}) | own | {"PATH": self._path}

    def command(self, name):
        return list(map(self._text, SERVICES[name]["command"]))

    def run(self, name, command):
        return subprocess.run(command, env=self.environment(name), capture_output=True, text=True)

    def is_healthy(self, name):
        kind, *command = map(self._text, SERVICES[name]["healthcheck"]["test"])
        return self.run(name, ["sh", "-c", *command] if kind == "CMD-SHELL" else command).returncode == 0


@pytest.mark.servers
def test_its_commands_and_variables_make_a_working_service():
    password = f"p@ss/w:rd%#{secrets.token_hex(4)}"
    with (
        Postgres(password=password) as postgres,
        Redis(options=SERVICES["redis"]["command"][1:]) as redis,
        Deployment() as service,
    ):
        dot_env = {"POSTGRES_PASSWORD": password, "PERR_CONCURRENCY": "1", "PERR_MASK_BELOW": "11"}
        compose = LocalCompose(service, postgres, redis, dot_env)
        given = compose.environment("postgres")
        assert (given["POSTGRES_USER"], given["POSTGRES_PASSWORD"]) == ("perr", password)
        with psycopg.connect(postgres.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {given['POSTGRES_DB']}")
        assert compose.is_healthy("postgres")
        assert not compose.is_healthy("api")
        assert not compose.is_healthy("worker")

        migration = compose.run("migrate", compose.command("migrate"))
        assert migration.returncode == 0, migration.stderr
        api, worker = (service.launch(compose.command(name), compose.environment(name)) for name in ("api", "worker"))
        key = compose.run("api", ["perr", "keys", "create", "--tenant", "hospital"]).stdout.strip()
        api.wait_for(service.is_live, "the API answers")
        assert compose.is_healthy("api")
        assert service.client.get("/v1/cohorts").status_code == 401

        folder = case("dates-two-controls-efron")
        client = service.client_for(key)
        location = submit(client, {"cohort": payload_of(folder), "design": design_of(folder)})
        assert_matches_reference(result_at(client, location), folder)
        assert "Counts above zero and below 11" in client.get(f"{location}/report").text
        worker.wait_for(lambda: compose.is_healthy("worker"), "the worker is healthy")
        assert password not in service.all_logs()

        for process in (api, worker):
            process.process.terminate()
        assert [process.process.wait(60) for process in (api, worker)] == [0, 0]
