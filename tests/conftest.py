"""Servers that the tests of one process share. Each starts when it is first asked for."""

import uuid

import pytest

from tests.support.deployment import embedded, full_stack
from tests.support.requests import ALLOW_ENDLESS
from tests.support.servers import Postgres


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def embedded_service():
    with embedded(auth="keys", **ALLOW_ENDLESS) as service:
        yield service


@pytest.fixture(scope="session")
def deployed_service(postgres):
    with full_stack(postgres=postgres, concurrency=2, **ALLOW_ENDLESS) as service:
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
