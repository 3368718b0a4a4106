from pathlib import Path
from typing import Annotated

import typer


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
