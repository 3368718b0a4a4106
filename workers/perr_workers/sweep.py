"""The work of every second: recovering jobs and lost wake-ups, running schedules, sending webhooks, and retention."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from perr.app.dispatch import Dispatcher
from perr.app.logs import log, log_error
from perr.app.scheduling import run_due_schedules
from perr.app.settings import Settings
from perr.app.store import cohorts, queue, results
from perr.app.store.database import Database, is_outage
from perr.app.store.queue import Lease
from perr_workers.webhook_sender import WebhookSender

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


class _Sweep:
    def __init__(self, stop: threading.Event, settings: Settings, database: Database, dispatcher: Dispatcher) -> None:
        self._stop, self._settings, self._database, self._dispatcher = stop, settings, database, dispatcher
        self._sightings: dict[Lease, int] = {}
        self._sender = WebhookSender(settings, database, stop)

    def _recover(self) -> None:
        self._sightings = _requeue_silent(self._database, self._sightings)
        if waiting := queue.waiting_jobs(self._database, limit=MOST_WAKE_UPS):
            self._dispatcher.remind(waiting)

    def _run_schedules(self) -> None:
        for job_id in run_due_schedules(self._settings, self._database):
            self._dispatcher.wake(job_id, 1)

    def _delete_expired(self) -> None:
        cohorts.expire_scheduled_cohorts(self._database)
        if self._settings.retention_days is not None:
            cohorts.expire_cohorts(self._database, days=self._settings.retention_days)
        if self._settings.result_retention_days is not None:
            results.expire_results(self._database, days=self._settings.result_retention_days)

    def _once(self) -> bool:
        """False if the database is unavailable. Any other fault of one step does not stop the rest."""
        for step in (self._recover, self._run_schedules, self._sender.send_due, self._delete_expired):
            try:
                step()
            except Exception as error:
                if is_outage(error):
                    self._sightings = {}
                    return False
                log_error("the sweep failed", error)
        return True

    def repeat(self) -> None:
        was_up = False
        while not self._stop.wait(SWEEP_SECONDS):
            is_up = self._once()
            if was_up and not is_up:
                log("the database is unavailable", level=logging.WARNING)
            was_up = is_up


@contextmanager
def sweeping(settings: Settings, database: Database, dispatcher: Dispatcher) -> Iterator[None]:
    """Every server and worker sweeps, so none of this depends on a single process."""
    stop = threading.Event()
    threading.Thread(target=_Sweep(stop, settings, database, dispatcher).repeat, name="sweep", daemon=True).start()
    try:
        yield
    finally:
        stop.set()
