"""Servers that the tests of one process share. Each starts when it is first asked for."""

import json
import uuid

import numpy as np
import pytest

from perr.simulation.example import example_cohort
from perr.simulation.raw_tables import raw_tables
from tests.inputs.extracts.hospital import in_sqlite
from tests.support.deployment import embedded, full_stack
from tests.support.receiver import Receiver
from tests.support.requests import ALLOW_ENDLESS
from tests.support.servers import MARIADB, MariaDb, Postgres

# Settings name their tenants, so the tests that need a source or a webhook each take one of these.
_NAMED_TENANTS = [f"tenant-{uuid.uuid4().hex}" for _ in range(100)]


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def mariadb():
    if not MARIADB:
        pytest.skip("needs MariaDB's server (Debian: mariadb-server)")
    with MariaDb() as server:
        yield server


@pytest.fixture(scope="session")
def receiver():
    with Receiver() as server:
        yield server


@pytest.fixture(scope="session")
def warehouse_file(tmp_path_factory):
    return tmp_path_factory.mktemp("warehouse") / "warehouse.db"


@pytest.fixture(scope="session")
def warehouse(warehouse_file):
    """Fills the source `warehouse` with the example's raw tables, and gives their extract."""
    tables, extract = raw_tables(example_cohort(), np.random.default_rng(0))
    in_sqlite(warehouse_file, {name: rows.to_pandas().to_csv(index=False) for name, rows in tables.items()})
    return extract


@pytest.fixture(scope="session")
def named_settings(receiver, warehouse_file):
    tenants = ["hospital", *_NAMED_TENANTS]
    sources = {"warehouse": {"url": f"sqlite:///{warehouse_file}", "tenants": tenants}}
    return {"sources": json.dumps(sources), "webhooks": receiver.setting(tenants)}


@pytest.fixture
def named_tenant(named_settings):
    """A tenant that has nothing yet, and that may use the source and the webhooks of the shared services."""
    return _NAMED_TENANTS.pop()


@pytest.fixture(scope="session")
def embedded_service(named_settings):
    with embedded(auth="keys", **named_settings, **ALLOW_ENDLESS) as service:
        yield service


@pytest.fixture(scope="session")
def deployed_service(postgres, named_settings):
    with full_stack(postgres=postgres, concurrency=2, **named_settings, **ALLOW_ENDLESS) as service:
        yield service


@pytest.fixture(params=["embedded", "deployed"])
def service(request):
    """Runs the test in both modes: on SQLite alone, and on Postgres, Redis and a Celery worker."""
    return request.getfixturevalue(f"{request.param}_service")


@pytest.fixture
def tenant():
    return f"tenant-{uuid.uuid4().hex}"


@pytest.fixture
def client(service, tenant):
    """With the key of a tenant that has nothing yet."""
    with service.client_for(service.new_key(tenant)) as fresh:
        yield fresh


def pytest_make_parametrize_id(val, argname):
    """A gzip or zip file holds the time it was made, and parallel workers must agree on every test's name."""
    return argname if isinstance(val, bytes) else None
