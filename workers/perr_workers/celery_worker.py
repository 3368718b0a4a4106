"""The Celery worker. Each of its threads watches over one child process, which does the computing."""

import os
import socket
import warnings
from pathlib import Path
from typing import Any

from celery import signals

from perr.app.logs import log
from perr.app.settings import Settings
from perr.app.store.database import Database
from perr_workers.broker import TASK, Publisher, celery_app
from perr_workers.broker_url import Broker
from perr_workers.presence import Presence
from perr_workers.runner import Runner
from perr_workers.sweep import sweeping

_POLL_SECONDS = 0.05
_HEARTBEAT_SECONDS = 5


def run_worker(settings: Settings, database: Database, broker: Broker, heartbeat_file: Path | None) -> int:
    """Returns the exit status, after SIGTERM or Ctrl+C."""
    app = celery_app(broker, socket_timeout=5)
    runner, presence = Runner(settings, database), Presence(settings, database)

    def run(job_id: str) -> None:
        # The message only wakes the worker. What runs next is the database's to say.
        runner.drain()

    def ready(**_: object) -> None:
        presence.sign_in()
        log("worker ready", concurrency=settings.concurrency)

    app.task(name=TASK)(run)
    # Connecting anything to this signal keeps Celery from replacing our logging.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    signals.worker_shutting_down.connect(lambda **_: runner.stop(), weak=False)
    signals.worker_ready.connect(ready, weak=False)
    warnings.filterwarnings("ignore", module="celery")  # Notes on pickle and late acks, neither of which we use.

    runner.children.start()
    try:
        with sweeping(settings, database, Publisher(broker)), presence:
            # Until then, a worker that is ready should get the messages.
            runner.children.wait_until_warm(timeout=120)
            worker: Any = app.Worker(
                hostname=f"perr-{os.getpid()}@{socket.gethostname()}",
                pool="threads",
                concurrency=settings.concurrency,
                quiet=True,
                redirect_stdouts=False,
                without_gossip=True,
                without_mingle=True,
                without_heartbeat=True,
            )
            # A thread that comes free does not wake Celery's loop, which would sleep on for a second.
            worker.timer.call_repeatedly(_POLL_SECONDS, lambda: None)
            worker.timer.call_repeatedly(presence.interval, presence.beat)
            if heartbeat_file is not None:
                worker.timer.call_repeatedly(_HEARTBEAT_SECONDS, heartbeat_file.touch)
            worker.start()
            return int(worker.exitcode or 0)
    finally:
        runner.stop()
        runner.children.close()
