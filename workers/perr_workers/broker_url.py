"""PERR_BROKER_URL, read once. Celery and redis-py each break on options that the other takes from a URL."""

import inspect
import logging
import pkgutil
import re
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import redis
from redis.backoff import NoBackoff
from redis.connection import AbstractConnection, parse_url
from redis.retry import Retry

from perr.app.logs import log
from perr.errors import SetupError

_CELERY_NAMES = {"connect_timeout": "socket_connect_timeout", "userid": "username", "virtual_host": "db"}
# These are valid, but only for another kind of broker or pool.
_WITHOUT_EFFECT = ("heartbeat", "insist", "login_method", "timeout")
_NUMBERS = {"db": int, "port": int, "socket_connect_timeout": float, "ssl_min_version": int}
_TRANSPORT_OPTIONS = (
    "client_name",
    "health_check_interval",
    "max_connections",
    "retry_on_timeout",
    "socket_connect_timeout",
    "socket_keepalive",
    "socket_timeout",
)
_CERTIFICATE_CHECKS = {"none": ssl.CERT_NONE, "optional": ssl.CERT_OPTIONAL, "required": ssl.CERT_REQUIRED}
_FILES = ("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile")


@dataclass(frozen=True, repr=False)
class Broker:
    """`servers` holds redis-py's options for each server. Celery allows several, and tries them in turn."""

    servers: list[dict[str, Any]]

    def celery_settings(self) -> dict[str, Any]:
        first, urls = self.servers[0], list(map(_bare_url, self.servers))
        return {
            # These two outrank CELERY_BROKER_URL, which may be set for another program.
            "broker_read_url": ";".join(urls),
            "broker_write_url": ";".join(urls),
            "broker_use_ssl": _tls_options(first) or False,
        }

    def transport_options(self) -> dict[str, Any]:
        return {name: value for name, value in self.servers[0].items() if name in _TRANSPORT_OPTIONS}

    def clients(self) -> list[redis.Redis]:
        """They give up quickly, unless the URL says otherwise."""
        return [redis.Redis(connection_pool=_pool(server)) for server in self.servers]


def read_broker_url(url: str) -> Broker:
    broker = Broker([_options(each) for each in re.split(r";(?=rediss?://)", url)])
    if any(_tls_options(server) and not server["ssl_check_hostname"] for server in broker.servers):
        log(
            "The connection to Redis is encrypted but unverified: its certificate or host name is not checked. "
            "End PERR_BROKER_URL with ?ssl_cert_reqs=required&ssl_check_hostname=true&ssl_ca_certs=FILE",
            level=logging.WARNING,
        )
    return broker


def _refusal(fault: str) -> SetupError:
    """No value is quoted, since it may be a password."""
    return SetupError("bad_broker_url", f"PERR_BROKER_URL {fault}.")


def _options(url: str) -> dict[str, Any]:
    try:
        given: dict[str, Any] = parse_url(url)  # type: ignore[no-untyped-call]
        options = {_CELERY_NAMES.get(name, name): value for name, value in given.items() if name not in _WITHOUT_EFFECT}
        options |= {name: number(options[name]) for name, number in _NUMBERS.items() if name in options}
    except ValueError as error:
        option = re.search(r"Invalid value for '(\w+)'", str(error))
        raise _refusal(f"has a wrong value for `{option[1]}`" if option else "is not a valid URL") from None
    options.pop("connection_class", None)
    kinds = (AbstractConnection, redis.Connection, redis.SSLConnection)
    known = {"max_connections"}.union(*(inspect.signature(kind).parameters for kind in kinds)) - {"kwargs"}
    if unknown := sorted(options.keys() - known):
        raise _refusal(f"has the option `{unknown[0][:40]}`, which neither redis-py nor Celery knows")
    return _with_checks(options) if url.startswith("rediss") or _tls_options(options) else options


def _with_checks(options: dict[str, Any]) -> dict[str, Any]:
    """A URL without TLS options has always connected unchecked. Any such option turns the checks on."""
    asked = options.get("ssl_cert_reqs", "required" if _tls_options(options) else "none")
    check = _CERTIFICATE_CHECKS.get(asked.lower().removeprefix("cert_"))
    if check is None:
        raise _refusal("has a wrong value for `ssl_cert_reqs`; write `required`")
    for name in _FILES:
        if name in options and not Path(options[name]).exists():
            raise _refusal(f"names a file in `{name}` that does not exist")
    check_name = check != ssl.CERT_NONE and options.get("ssl_check_hostname", True)
    return options | {"ssl_cert_reqs": check, "ssl_check_hostname": check_name}


def _tls_options(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name.startswith("ssl_")}


def _bare_url(options: dict[str, Any]) -> str:
    user, password = (quote(options.get(name, ""), safe="") for name in ("username", "password"))
    login = f"{user}:{password}@" if user or password else ""
    host = options.get("host", "127.0.0.1")
    place = f"{f'[{host}]' if ':' in host else host}:{options.get('port', 6379)}/{options.get('db', 0)}"
    query = urlencode({name: value for name, value in options.items() if name == "credential_provider"})
    return f"{'rediss' if _tls_options(options) else 'redis'}://{login}{place}{query and '?'}{query}"


def _pool(options: dict[str, Any]) -> redis.ConnectionPool:
    options = {"socket_timeout": 1, "socket_connect_timeout": 1} | options | {"retry": Retry(NoBackoff(), 0)}
    if provider := options.get("credential_provider"):
        try:
            options |= {"credential_provider": pkgutil.resolve_name(provider)(), "username": None, "password": None}
        except (ImportError, AttributeError, ValueError):
            raise _refusal("names a `credential_provider` that cannot be imported") from None
    return redis.ConnectionPool(redis.SSLConnection if _tls_options(options) else redis.Connection, **options)
