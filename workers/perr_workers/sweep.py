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
from perr.app.store.queue import Lease

SWEEP_SECONDS = 1
MOST_WAKE_UPS = 64
# After an outage every lease looks old, so living workers first get time to reconnect and renew theirs.
_SWEEPS_OF_GRACE = 5


def _requeue_silent(database: Database, sightings: dict[Lease, int]) -> dict[Lease, int]:
    """Returns for how many sweeps on end each lease has been expired while its worker could have renewed it."""
    expired = queue.expired_leases(database)
    if not expired or not database.is_writable():
        return {}
    sightings = {lease: sightings.get(lease, 0) + 1 for lease in expired}
    queue.requeue_expired(database, [lease for lease, sweeps in sightings.items() if sweeps > _SWEEPS_OF_GRACE])
    return sightings


def _sweep_until(stop: threading.Event, settings: Settings, database: Database, dispatcher: Dispatcher) -> None:
    sightings: dict[Lease, int] = {}
    was_up = False
    while not stop.wait(SWEEP_SECONDS):
        try:
            sightings = _requeue_silent(database, sightings)
            if waiting := queue.waiting_jobs(database, limit=MOST_WAKE_UPS):
                dispatcher.remind(waiting)
            if settings.retention_days is not None:
                cohorts.expire_cohorts(database, days=settings.retention_days)
            if settings.result_retention_days is not None:
                results.expire_results(database, days=settings.result_retention_days)
            was_up = True
        except Exception as error:
            if not is_outage(error):
                log_error("the sweep failed", error)
                continue
            if was_up:
                log("the database is unavailable", level=logging.WARNING)
            sightings, was_up = {}, False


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
