"""Sends the deliveries that are due. Each webhook has threads of its own, so a slow receiver delays nothing else."""

import asyncio
import logging
import ssl
import threading
from collections import defaultdict
from datetime import UTC, datetime
from functools import cache

import httpx
import standardwebhooks

from perr import __version__
from perr.app.logs import log, log_context, log_error
from perr.app.settings import Settings
from perr.app.store import deliveries
from perr.app.store.database import Database, is_outage
from perr.app.store.lookup import Row
from perr.app.webhooks import Webhook, find_webhook
from perr.errors import NotFoundError

ANSWER_SECONDS = 15
_THREADS_FOR_EACH_WEBHOOK = 4


@cache
def _system_certificates() -> ssl.SSLContext:
    """A hospital's own CA is among the system's, and not among those that httpx brings."""
    return ssl.create_default_context()


async def _post(webhook: Webhook, delivery: Row) -> int:
    """Returns the answer's status. Its body is never read."""
    body, moment = delivery.body.encode(), datetime.now(UTC)
    signer = standardwebhooks.Webhook(webhook.secret.get_secret_value())
    headers = {
        "content-type": "application/json",
        "user-agent": f"perr/{__version__}",
        "webhook-id": delivery.id,
        "webhook-timestamp": str(int(moment.timestamp())),
        "webhook-signature": signer.sign(delivery.id, moment, delivery.body),
    }
    # httpx would time each read by itself, which a receiver that answers byte by byte never trips.
    async with (
        asyncio.timeout(ANSWER_SECONDS),
        httpx.AsyncClient(
            verify=_system_certificates(), follow_redirects=False, trust_env=False, timeout=None
        ) as client,
        client.stream("POST", webhook.url.get_secret_value(), content=body, headers=headers) as answer,
    ):
        return answer.status_code


def _attempt(settings: Settings, delivery: Row) -> str | None:
    """Returns why it did not arrive. That never quotes the URL, which may hold a password."""
    try:
        status = asyncio.run(_post(find_webhook(settings.webhooks, delivery.tenant, delivery.webhook), delivery))
    except NotFoundError:
        return "PERR_WEBHOOKS no longer names this webhook for this tenant."
    except TimeoutError:
        return f"The receiver did not answer within {ANSWER_SECONDS} s."
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return "The receiver's certificate is not trusted, has expired or is for another name."
        return "The receiver could not be reached, or broke off."
    if 200 <= status < 300:
        return None
    return f"The receiver answered {status}." + " Redirects are not followed." * (300 <= status < 400)


class WebhookSender:
    def __init__(self, settings: Settings, database: Database, stop: threading.Event) -> None:
        self._settings, self._database, self._stop = settings, database, stop
        self._threads: defaultdict[str, list[threading.Thread]] = defaultdict(list)

    def send_due(self) -> None:
        """Returns at once."""
        for webhook, due in deliveries.count_due(self._database).items():
            threads = self._threads[webhook] = [thread for thread in self._threads[webhook] if thread.is_alive()]
            for _ in range(min(due, _THREADS_FOR_EACH_WEBHOOK - len(threads))):
                threads.append(threading.Thread(target=self._send_all, args=(webhook,), name="webhook", daemon=True))
                threads[-1].start()

    def _send_all(self, webhook: str) -> None:
        try:
            while not self._stop.is_set():
                delivery = deliveries.begin_attempt(self._database, webhook, lease_seconds=2 * ANSWER_SECONDS)
                if delivery is None:
                    return
                with log_context(delivery_id=delivery.id, job_id=delivery.job_id, attempt=delivery.attempts):
                    self._send(delivery)
        except Exception as error:
            if not is_outage(error):  # The sweep reports that, and the delivery comes due again.
                log_error("could not send a webhook", error)

    def _send(self, delivery: Row) -> None:
        cause = _attempt(self._settings, delivery)
        deliveries.end_attempt(self._database, delivery, cause)
        if cause is None:
            log("delivery arrived", webhook=delivery.webhook)
        else:
            log("delivery did not arrive", level=logging.WARNING, webhook=delivery.webhook, cause=cause)
