"""Runs claimed jobs in child processes and watches over them.

The lease, cancellation and the time limit are handled here and not in the child, so that they work even
while the child is deep in compiled code.
"""

import logging
import pkgutil
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from perr.app.job_kinds import job_kind
from perr.app.logs import log, log_context, log_error
from perr.app.processes.child import Context
from perr.app.processes.pool import Child, ChildPool
from perr.app.processes.protocol import ChildDiedError, DatabaseLostError
from perr.app.settings import Settings
from perr.app.store import queue
from perr.app.store.database import Database, is_outage, retry_on_outage
from perr.app.store.queue import Claim
from perr.cores import usable_cores
from perr.errors import InvalidInputError, NotAnalysableError, RefusedError, TooLargeError

HEARTBEAT_SECONDS = 0.5


class _ShutdownError(Exception):
    """The worker is stopping, and the job did not finish in time."""


def _run_job(context: Context, *, claim: Claim) -> bool:
    run: Callable[[Context, Claim], bool] = pkgutil.resolve_name(job_kind(claim.kind).function)
    return run(context, claim)


def _failure(error: Exception) -> tuple[str, str]:
    match error:
        case RefusedError():
            return error.code, error.detail
        case InvalidInputError() | TooLargeError():
            return "invalid_input", str(error)
        case MemoryError():
            return "out_of_memory", "The worker ran out of memory. Give it more, or lower its concurrency."
    return "internal_error", "perr met an error of its own. The worker's log shows where, under this job's id."


class Runner:
    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings = settings
        self._database = database
        size = settings.concurrency
        self.children = ChildPool(settings, prepare="perr.app.work:prepare", warm=size, size=size)
        self._stopping = threading.Event()
        self._hand_back_at = float("inf")

    def stop(self) -> None:
        """Claim nothing more. A running job gets PERR_DRAIN_SECONDS to finish, and is then handed back."""
        self._hand_back_at = min(self._hand_back_at, time.monotonic() + self._settings.drain_seconds)
        self._stopping.set()
        self.children.stop_lending()

    def drain(self) -> None:
        """Run queued parts, one at a time, until none is left. Never raises: the sweep brings another try."""
        try:
            while not self._stopping.is_set() and queue.waiting_jobs(self._database, limit=1):
                if not self._run_next():
                    self._stopping.wait(0.01)  # Another worker holds that job's row for a moment.
        except Exception as error:
            if is_outage(error):
                log("the database is unavailable", level=logging.WARNING)
            elif not self._stopping.is_set():
                log_error("could not run jobs", error)

    def _run_next(self) -> bool:
        with self.children.borrow() as child:
            claim = queue.claim_next(self._database, lease_seconds=self._settings.lease_seconds)
            if claim is None:
                return False
            with log_context(job_id=claim.job_id, part=claim.part, attempt=claim.attempt):
                log("job started", kind=claim.kind, child_pid=child.process.pid)
                self._supervise(child, claim)
        return True

    def _supervise(self, child: Child, claim: Claim) -> None:
        started = time.monotonic()
        try:
            ending = self._watch(child, claim, started)
        except _ShutdownError:
            self._release(claim, "shutdown")
        except ChildDiedError:
            self._release(claim, "process_died")
        except DatabaseLostError:
            self._release(claim, "database_lost")
        except Exception as error:
            code, detail = _failure(error)
            seconds = time.monotonic() - started
            fail = partial(queue.fail, self._database, claim, code=code, detail=detail, seconds=seconds)
            retry_on_outage(fail, stop=self._stopping)
            log("job failed", level=logging.WARNING, code=code)
        else:
            log(ending, seconds=round(time.monotonic() - started, 3))

    def _watch(self, child: Child, claim: Claim, started: float) -> str:
        """Returns how it ended, for the log. Raises what the job raised, or why it was stopped."""
        progress: deque[tuple[str, float]] = deque(maxlen=1)
        cores = max(1, usable_cores() - self.children.busy)
        child.start_call(_run_job, {"claim": replace(claim, cores=cores)}, on_emit=progress.append)
        limit, held = self._settings.max_job_seconds, True
        while True:
            round_began = time.monotonic()
            with suppress(TimeoutError):
                # A claim also ends when the child stores its result, so the child gets a last word.
                return "job finished" if child.wait(HEARTBEAT_SECONDS if held else 0.2) else "late result refused"
            if not held:
                return "job stopped: it was cancelled, deleted or taken over"
            if claim.seconds_used + time.monotonic() - started > limit:
                child.kill()
                advice = "Ask for fewer replicates or repeats, or raise PERR_MAX_JOB_SECONDS."
                raise NotAnalysableError("time_limit", f"The job ran past its limit of {limit:,} s. {advice}")
            if time.monotonic() > self._hand_back_at:
                child.kill()
                raise _ShutdownError
            renewed = self._renew(claim, progress[0] if progress else None)
            held = renewed is not False  # In an outage, work on: the claim is checked when the result is stored.
            waits_for_disk = progress and progress[0][0] == queue.WAITING_FOR_DISK
            if renewed is None or waits_for_disk or time.monotonic() - round_began > self._settings.lease_seconds:
                started += time.monotonic() - round_began  # Waiting for the database does not use up the job's time.

    def _release(self, claim: Claim, reason: str) -> None:
        retry_on_outage(partial(queue.release, self._database, claim, reason=reason), stop=self._stopping)

    def _renew(self, claim: Claim, progress: tuple[str, float] | None) -> bool | None:
        """None if the database is unavailable."""
        try:
            lease_seconds = self._settings.lease_seconds
            return queue.renew(self._database, claim, lease_seconds=lease_seconds, progress=progress)
        except Exception as error:
            if is_outage(error):
                return None
            log_error("could not renew a lease", error)
            return True
