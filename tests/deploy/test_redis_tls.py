"""Redis over TLS, and the options of its URL, with Celery and redis-py both connecting."""

import logging
import re
import shutil
from contextlib import ExitStack

import pytest
import trustme
from kombu.exceptions import OperationalError
from redis.credentials import CredentialProvider

from perr.errors import SetupError
from perr_workers.broker import QUEUE, TASK, Publisher, celery_app
from perr_workers.broker_url import read_broker_url
from tests.support.deployment import Deployment, result_of
from tests.support.reference import ROOT
from tests.support.requests import cohort
from tests.support.servers import Redis, free_port

pytestmark = pytest.mark.servers

PASSWORD, ESCAPED = "p@ss/w;rd", "p%40ss%2Fw%3Brd"


class Vault(CredentialProvider):
    def get_credentials(self):
        return "perr", PASSWORD


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    """Its certificate is for 127.0.0.1, and not for localhost. The user `perr` has a password."""
    if not shutil.which("redis-server"):
        pytest.skip("needs redis-server, built with TLS")
    folder, authority, port = tmp_path_factory.mktemp("tls"), trustme.CA(), free_port()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "both.pem")
    tls = {"port": port, "auth-clients": "optional", "ca-cert-file": folder / "ca.pem"}
    tls |= dict.fromkeys(["cert-file", "key-file"], folder / "both.pem")
    options = [str(each) for name, value in tls.items() for each in (f"--tls-{name}", value)]
    with ExitStack() as stack:
        try:
            server = stack.enter_context(Redis(from_wheel=False, options=["--save", "", *options]))
        except AssertionError as error:
            if "Bad directive" not in str(error):
                raise
            pytest.skip("needs redis-server, built with TLS")
        server.client().execute_command("ACL", "SETUSER", "perr", "on", f">{PASSWORD}", "~*", "&*", "+@all")
        server.places = {"tls": f"127.0.0.1:{port}", "misnamed": f"localhost:{port}", "files": folder}
        server.places |= {"plain": f"127.0.0.1:{server.port}"}
        yield server


def connects(redis, url):
    """Whether Celery's message arrives where redis-py looks, and whether redis-py calls the broker up."""
    redis.client().flushall()
    broker = read_broker_url(url.format(**redis.places))
    app = celery_app(broker, socket_timeout=5)
    try:
        with app.connection_for_write() as connection:
            app.send_task(TASK, args=["id"], connection=connection)
    except OperationalError:
        return False, Publisher(broker).broker_is_up()
    return broker.clients()[-1].llen(QUEUE) == 1, Publisher(broker).broker_is_up()


VERIFIED = "rediss://{tls}/0?ssl_ca_certs={files}/ca.pem"


@pytest.mark.parametrize(
    "url",
    [
        VERIFIED,
        f"{VERIFIED}&ssl_cert_reqs=CERT_REQUIRED",
        f"{VERIFIED}&ssl_cert_reqs=required&ssl_check_hostname=True&ssl_min_version=771",
        f"{VERIFIED}&ssl_certfile={{files}}/both.pem&ssl_keyfile={{files}}/both.pem",
        f"{VERIFIED}&db=3&health_check_interval=10&socket_timeout=2.5&socket_connect_timeout=2&socket_keepalive=true",
        "redis://{plain}?db=3&retry_on_timeout=true&max_connections=20&client_name=perr&protocol=3&timeout=5",
        "redis://{plain}?virtual_host=2&connect_timeout=3&heartbeat=10",
        f"redis://perr:{ESCAPED}@{{plain}}/1",
        f"redis://{{plain}}?userid=perr&password={ESCAPED}",
        "redis://{plain}?credential_provider=tests.deploy.test_redis_tls.Vault",
        "redis://{plain}/0;redis://{plain}/0",
    ],
)
def test_options_that_either_library_takes_work_for_both(redis, url, caplog):
    assert connects(redis, url) == (True, True)
    assert caplog.messages == []


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("rediss://{tls}/0?ssl_ca_certs={files}/other.pem", "certificate verify failed"),
        ("rediss://{tls}/0?ssl_cert_reqs=CERT_REQUIRED", "certificate verify failed"),
        ("rediss://{misnamed}/0?ssl_ca_certs={files}/ca.pem", "Hostname mismatch"),
        ("redis://perr:wrong@{plain}/0", "invalid username-password"),
    ],
)
def test_a_wrong_certificate_or_password_is_refused_by_both(redis, url, cause, caplog):
    assert connects(redis, url) == (False, False)
    assert cause in caplog.records[-1].fields["cause"]


@pytest.mark.parametrize(
    "query",
    ["", "?ssl_cert_reqs=none", "?ssl_cert_reqs=CERT_NONE", "?ssl_ca_certs={files}/ca.pem&ssl_check_hostname=false"],
)
def test_an_unverified_url_connects_and_warns(redis, query, caplog):
    assert connects(redis, f"rediss://{{misnamed}}/0{query}") == (True, True)
    assert [(each.levelno, "unverified" in each.message) for each in caplog.records] == [(logging.WARNING, True)]


@pytest.mark.parametrize(
    ("query", "named"),
    [
        ("ssl_ca_cert=hunter2", "ssl_ca_cert"),
        ("ssl_cert_reqs=hunter2", "ssl_cert_reqs"),
        ("ssl_ca_certs=hunter2", "ssl_ca_certs"),
        ("socket_timeout=hunter2", "socket_timeout"),
    ],
)
def test_a_wrong_option_is_named_but_not_quoted(query, named):
    with pytest.raises(SetupError, match=f"`{named}`") as refusal:
        read_broker_url(f"rediss://:hunter2@127.0.0.1/0?{query}")
    assert "hunter2" not in refusal.value.detail


def test_a_job_runs_over_the_manuals_url_and_a_plain_one_warns_at_every_start(redis, postgres):
    url = re.search(r"PERR_BROKER_URL='(rediss://.*)'", (ROOT / "docs" / "operations.md").read_text())[1]
    url = url.replace(":PASSWORD@HOST:6380", f"perr:{ESCAPED}@{{tls}}").replace("/etc/perr", "{files}")
    with Deployment(database_url=postgres.new_database(), broker_url=url.format(**redis.places)) as service:
        service.use_key()
        service.start_worker(wait=False)
        service.start_server()
        assert result_of(service.client, {"cohort": cohort(100)})["cohort"]["patients"] == 100
        assert service.client.get("/health/ready").json()["status"] == "ok"
        assert "unverified" not in service.all_logs()
        assert ESCAPED not in service.all_logs()

        service.server.kill()
        plain = "rediss://{tls}/0".format(**redis.places)
        for process in (service.start_worker(wait=False, broker_url=plain), service.start_server(broker_url=plain)):
            process.wait_for(lambda process=process: "unverified" in process.log_path.read_text(), "it warns")
        assert service.client.get("/health/ready").json()["checks"]["broker"] == "up"
