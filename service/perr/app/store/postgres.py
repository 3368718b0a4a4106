"""Connecting to Postgres as hospitals run it: behind PgBouncer, and with standbys that may take over."""

import re
from urllib.parse import urlencode, urlsplit

import sqlalchemy as sa

DISK_FULL = "53100"
_READ_ONLY = "25006"
_DEFAULTS = {
    "application_name": "perr",
    "client_encoding": "utf8",
    "connect_timeout": 3,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
}
_SEVERAL_HOSTS = re.compile(r"(?P<login>[\w+]+://(?:[^:/]*(?::[^@]*)?@)?+)(?P<hosts>[^/?]*,[^/?]*)(?P<rest>.*)")


def postgres_url(text: str) -> sa.URL:
    """libpq takes `HOST:PORT,HOST:PORT`, where SQLAlchemy wants them in the query."""
    if found := _SEVERAL_HOSTS.fullmatch(text):
        places = [urlsplit(f"//{place}") for place in found["hosts"].split(",")]
        query = {"host": ",".join(place.hostname or "" for place in places)}
        if any(place.port for place in places):
            query["port"] = ",".join(str(place.port or "") for place in places)
        text = f"{found['login']}{found['rest']}{'&' if '?' in found['rest'] else '?'}{urlencode(query)}"
    return sa.make_url(text).set(drivername="postgresql+psycopg")


def connect_arguments(url: sa.URL) -> dict[str, object]:
    defaults: dict[str, object] = dict(_DEFAULTS)
    if "," in ",".join(url.normalized_query.get("host", ())):
        defaults["target_session_attrs"] = "read-write"
    # A prepared statement belongs to one session, and PgBouncer lends another for each transaction.
    return {name: value for name, value in defaults.items() if name not in url.query} | {"prepare_threshold": None}


def limit_idleness(connection: sa.Connection) -> None:
    """A process frozen inside a transaction must not keep its locks. LOCAL, as others may get the session next."""
    connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '20s'")


def leave_a_standby(context: sa.engine.ExceptionContext) -> None:
    """A server that refuses writes counts as lost, so new connections look for the one that took over."""
    if getattr(context.original_exception, "sqlstate", None) == _READ_ONLY:
        context.is_disconnect = True


def write_scratch_file(connection: sa.Connection) -> None:
    """Have Postgres write 1 MB to the database's disk. Rows that outgrow `work_mem` do so, and leave nothing behind."""
    connection.exec_driver_sql("SET LOCAL work_mem = '64kB'")
    connection.exec_driver_sql("SET LOCAL temp_tablespaces = ''")
    connection.exec_driver_sql("SELECT count(*) FROM unnest(array_fill(repeat('x', 1000), ARRAY[1000]))")


def is_read_only(connection: sa.Connection) -> bool:
    return bool(connection.exec_driver_sql("SHOW transaction_read_only").scalar_one() == "on")
