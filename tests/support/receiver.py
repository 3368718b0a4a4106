"""A receiver of webhooks on loopback. It checks each signature by the steps of Standard Webhooks, with no library."""

import base64
import hashlib
import hmac
import json
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.servers import wait_until

_KEY = b"only for the tests, 32 bytes ..."
SECRET = f"whsec_{base64.b64encode(_KEY).decode()}"


@dataclass(frozen=True)
class Arrival:
    path: str
    id: str
    body: bytes
    is_signed: bool
    status: int

    @property
    def message(self):
        return json.loads(self.body)


def _is_signed(headers, body):
    moment = headers["webhook-timestamp"]
    digest = hmac.digest(_KEY, f"{headers['webhook-id']}.{moment}.".encode() + body, hashlib.sha256)
    is_fresh = abs(time.time() - int(moment)) < 300
    return is_fresh and f"v1,{base64.b64encode(digest).decode()}" in headers["webhook-signature"].split()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        receiver, length = self.server, int(self.headers["Content-Length"])
        if len(body := self.rfile.read(length)) < length:
            return  # Its sender was killed on the way, so nothing has arrived.
        status = 307 if self.path == "/moved" else receiver.status()
        receiver.arrivals.append(
            Arrival(self.path, self.headers["webhook-id"], body, _is_signed(self.headers, body), status)
        )
        with suppress(OSError):
            while self.path == "/slow" and not receiver.hurry.wait(0.1):
                self.wfile.write(b"H")  # An answer that is always on its way
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    """`/moved` redirects, `/slow` holds its answer until `hurry` is set, and all else answers with `status()`."""

    request_queue_size = 100

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.arrivals, self.hurry, self.status = [], threading.Event(), lambda: 204

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.hurry.set()
        self.shutdown()
        self.server_close()

    def setting(self, tenants, names=("alerts", "moved", "slow")):
        """A value for PERR_WEBHOOKS."""
        url = f"http://127.0.0.1:{self.server_port}"
        return json.dumps({name: {"url": f"{url}/{name}", "secret": SECRET, "tenants": tenants} for name in names})

    def about(self, job_id, count=1):
        """Waits for so many arrivals about that job."""

        def found():
            own = [each for each in self.arrivals if job_id.encode() in each.body]
            own = [each for each in own if each.message["data"]["analysis_id"] == job_id]
            return own if len(own) >= count else None

        return wait_until(found, "the delivery arrives")
