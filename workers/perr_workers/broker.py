"""The Celery app, and publishing to it. A message holds a job id and nothing else."""

import logging
import queue
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import redis
from celery import Celery

from perr.app.logs import log
from perr_workers.broker_url import Broker
from perr_workers.sweep import MOST_WAKE_UPS

QUEUE = "perr"
TASK = "perr.run"


def celery_app(broker: Broker, *, socket_timeout: float) -> Any:
    app = Celery("perr", set_as_current=False)
    app.conf.update(
        **broker.celery_settings(),
        broker_transport_options={
            "socket_timeout": socket_timeout,
            "socket_connect_timeout": 1,
            "socket_keepalive": True,
            "max_retries": 0,
            **broker.transport_options(),
        },
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        # A worker that holds an unacknowledged message crashes when Redis restarts. Leases do the recovery.
        task_acks_late=False,
        worker_disable_prefetch=True,
        worker_enable_remote_control=False,
    )
    return app


class Publisher:
    """Publishes from a thread of its own, so that a frozen Redis delays no request."""

    def __init__(self, broker: Broker) -> None:
        self._app = celery_app(broker, socket_timeout=1)
        self._clients = broker.clients()
        self._last_fault: str | None = None
        self._outbox: queue.SimpleQueue[str] = queue.SimpleQueue()
        threading.Thread(target=self._publish_for_ever, name="publisher", daemon=True).start()

    def _publish_for_ever(self) -> None:
        while True:
            job_id = self._outbox.get()
            try:
                self._app.send_task(TASK, args=[job_id])
            except Exception:
                log("could not publish; the sweep will", level=logging.WARNING, job_id=job_id)
                with suppress(queue.Empty):
                    while True:
                        self._outbox.get_nowait()

    def wake(self, job_id: str, parts: int) -> None:
        # A woken worker goes on until no part is left, so one message for each worker is enough.
        for _ in range(min(parts, MOST_WAKE_UPS)):
            self._outbox.put(job_id)

    def remind(self, job_ids: Sequence[str]) -> None:
        """While messages are waiting, every worker is busy and needs no more."""
        if self._outbox.empty() and self._waiting_messages() == 0:
            for job_id in job_ids:
                self._outbox.put(job_id)

    def begin_shutdown(self) -> None:
        """The workers are other processes, and go on."""

    def broker_is_up(self) -> bool:
        return self._waiting_messages() is not None

    def _waiting_messages(self) -> int | None:
        """None if no server answers. The log says why, once: a certificate that is refused looks like an outage."""
        fault = None
        for client in self._clients:
            try:
                waiting = client.llen(QUEUE)
            except redis.RedisError as error:
                fault = str(error)
            else:
                self._last_fault = None
                return waiting
        if fault != self._last_fault:
            log("the broker is unavailable", level=logging.WARNING, cause=fault)
        self._last_fault = fault
        return None
