"""Recovery: requeues jobs whose lease ran out, repeats lost wake-ups, and applies the retention settings."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from perr.app.dispatch import Dispatcher
from perr.app.logs import log, log_error
from perr.app.settings import Settings
from perr.app.store import cohorts, queue, results
from perr.app.store.database import Database, is_outage

SWEEP_SECONDS = 1
MOST_WAKE_UPS = 64


def _sweep_until(stop: threading.Event, settings: Settings, database: Database, dispatcher: Dispatcher) -> None:
    calm_rounds = 0
    while not stop.wait(SWEEP_SECONDS):
        try:
            # After an outage every lease looks old, so living workers first get time to renew theirs.
            if calm_rounds >= 2:
                queue.requeue_expired(database)
            if waiting := queue.waiting_jobs(database, limit=MOST_WAKE_UPS):
                dispatcher.remind(waiting)
            if settings.retention_days is not None:
                cohorts.expire_cohorts(database, days=settings.retention_days)
            if settings.result_retention_days is not None:
                results.expire_results(database, days=settings.result_retention_days)
            calm_rounds += 1
        except Exception as error:
            if not is_outage(error):
                log_error("the sweep failed", error)
            elif calm_rounds:
                log("the database is unavailable", level=logging.WARNING)
            calm_rounds = 0


@contextmanager
def sweeping(settings: Settings, database: Database, dispatcher: Dispatcher) -> Iterator[None]:
    """Every server and worker sweeps, so recovery depends on no single process."""
    stop = threading.Event()
    arguments = (stop, settings, database, dispatcher)
    threading.Thread(target=_sweep_until, args=arguments, name="sweep", daemon=True).start()
    try:
        yield
    finally:
        stop.set()
