"""The commands that run the service: `perr serve`, `perr worker` and `perr migrate`."""

import socket
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free port.")] = 8000,
) -> None:
    """Serve the API. Without PERR_BROKER_URL it also runs the jobs."""
    from perr.app.dispatch import Dispatcher
    from perr.app.logs import configure_logging
    from perr.app.settings import load_settings
    from perr_api.children import RequestProcesses
    from perr_cli.database import database_for_server
    from perr_workers.sweep import sweeping

    settings = load_settings()
    configure_logging(settings.log_level)
    with ExitStack() as stack:
        database = database_for_server(settings, create_tables=settings.broker_url is None)
        stack.callback(database.close)
        listener = stack.enter_context(_listen(host, port))
        children = stack.enter_context(RequestProcesses(settings))
        dispatcher: Dispatcher
        if settings.broker_url is None:
            from perr_workers.embedded import EmbeddedWorkers

            dispatcher = stack.enter_context(EmbeddedWorkers(settings, database))
        else:
            from perr_workers.broker import Publisher
            from perr_workers.broker_url import read_broker_url

            dispatcher = Publisher(read_broker_url(settings.broker_url))
        stack.enter_context(sweeping(settings, database, dispatcher))

        # Imported last, so that the children warm up meanwhile.
        from perr_api.backend import Backend
        from perr_api.server import run_server

        run_server(Backend(settings, database, dispatcher, children, host), listener)


def _listen(host: str, port: int) -> socket.socket:
    """Open the server's socket. That comes first, so that a port in use is reported before anything starts."""
    from perr.errors import SetupError

    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        detail = f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another --host or --port."
        raise SetupError("cannot_listen", detail) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def worker(
    concurrency: Annotated[
        int | None, typer.Option(min=1, help="Jobs at a time.", show_default="one for each usable core, up to 4")
    ] = None,
    heartbeat_file: Annotated[
        Path | None, typer.Option(dir_okay=False, help="For health checks: touched every 5 s while listening to Redis.")
    ] = None,
) -> None:
    """Run jobs as a Celery worker. Needs PERR_BROKER_URL."""
    from perr.app.logs import configure_logging
    from perr.app.settings import load_settings
    from perr.errors import SetupError
    from perr_cli.database import database_for_server
    from perr_workers.broker_url import read_broker_url
    from perr_workers.celery_worker import run_worker

    settings = load_settings()
    if settings.broker_url is None:
        detail = "A worker needs PERR_BROKER_URL, a redis:// URL. Without one, `perr serve` runs jobs itself."
        raise SetupError("no_broker", detail)
    settings.concurrency = concurrency or settings.concurrency
    configure_logging(settings.log_level)
    broker = read_broker_url(settings.broker_url)
    raise typer.Exit(run_worker(settings, database_for_server(settings), broker, heartbeat_file))


def migrate() -> None:
    """Bring the database to the newest schema."""
    from perr.app.settings import load_settings
    from perr.app.store.schema import known_revisions
    from perr_cli.database import open_database

    open_database(load_settings(), create_tables=True).close()
    print(f"The database has the newest schema, {known_revisions()[0]}.")
