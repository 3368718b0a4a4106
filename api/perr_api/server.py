"""Running the app under uvicorn."""

import asyncio
import gc
import math
import signal
import socket
import sys
from types import FrameType

import uvicorn

from perr.app.logs import log
from perr_api.app import create_app
from perr_api.backend import Backend

_SECONDS_TO_ANSWER = 3  # For requests that were cut off. Then uvicorn breaks off whatever is left.


class _Server(uvicorn.Server):
    def __init__(self, backend: Backend) -> None:
        # The access log is ours: uvicorn's would quote query strings.
        config = uvicorn.Config(
            create_app(backend),
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=bool(backend.settings.trusted_proxies),
            forwarded_allow_ips=backend.settings.trusted_proxies,
            lifespan="off",
            timeout_keep_alive=75,
            timeout_graceful_shutdown=math.ceil(backend.settings.drain_seconds) + _SECONDS_TO_ANSWER,
        )
        super().__init__(config)
        self._backend = backend

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._backend.watcher.closing = True
        super().handle_exit(sig, frame)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._backend.dispatcher.begin_shutdown()
        asyncio.get_running_loop().call_later(self._backend.settings.drain_seconds, self._backend.cut_off_requests)
        await super().shutdown(sockets)


def run_server(backend: Backend, listener: socket.socket) -> None:
    server = _Server(backend)
    # uvicorn raises the signal again once it has stopped, and the caller has still to clean up.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    backend.children.wait_until_warm()
    gc.freeze()  # A full collection over all that was imported would stall every request.
    host, port = listener.getsockname()[:2]
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    database = backend.database.engine.url
    log(
        f"Serving on {url} (open that in a browser; the API is described at {url}/docs)",
        auth="keys" if backend.requires_keys else "off",
        jobs="embedded" if backend.settings.broker_url is None else "celery",
        database=database.database if backend.settings.on_sqlite else "postgresql",
    )
    server.run(sockets=[listener])
