"""The child's side: it runs the calls that arrive, pickled, on standard input."""

import ctypes
import errno
import os
import pickle
import pkgutil
import queue
import signal
import sys
import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any

from perr.app.logs import configure_logging, log_context, log_error
from perr.app.processes.protocol import OUT_OF_MEMORY, ChildFailedError, DatabaseFullError, DatabaseLostError, send
from perr.app.settings import Settings
from perr.app.store.database import Database, is_disk_full, is_outage
from perr.errors import InvalidInputError, RefusedError, TooLargeError

_PR_SET_PDEATHSIG = 1
_SAFE_TO_SHOW = (InvalidInputError, TooLargeError, RefusedError)


@dataclass(frozen=True)
class Context:
    """The first argument of every function that a child runs."""

    settings: Settings
    database: Database
    body: IO[bytes]
    emit: Callable[[Any], None] = lambda _: None


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes off descriptors 0 and 1, where a library's stray `print` would corrupt them."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    return incoming, outgoing


def _listen(incoming: IO[bytes], calls: queue.SimpleQueue[tuple[bytes, IO[bytes]]]) -> None:
    """The pipe closes when the parent dies, and then the child goes too, whatever it is doing."""
    try:
        while True:
            call = pickle.load(incoming)
            # A file without a name leaves no patient data behind after a crash.
            body = tempfile.SpooledTemporaryFile(max_size=2**24)  # noqa: SIM115
            while chunk := pickle.load(incoming):
                body.write(chunk)
            body.seek(0)
            calls.put((call, body))
    except EOFError:
        pass
    except MemoryError:
        os._exit(OUT_OF_MEMORY)
    except Exception as error:
        log_error("a child process could not receive its work", error)
    finally:
        os._exit(0)


def _for_parent(error: Exception) -> Exception:
    """Any other exception's text may quote a patient's record."""
    if isinstance(error, _SAFE_TO_SHOW):
        return error
    if isinstance(error, MemoryError):
        return MemoryError()
    if isinstance(error, OSError) and error.errno == errno.ENOSPC:
        return OSError(errno.ENOSPC, "disk full")
    if is_outage(error):
        return DatabaseFullError() if is_disk_full(error) else DatabaseLostError()
    log_error("unexpected error", error)
    return ChildFailedError(type(error).__name__)


def _run_call(call: bytes, context: Context, outgoing: IO[bytes]) -> None:
    function, arguments, log_fields = pickle.loads(call)
    with log_context(**log_fields), context.body:
        try:
            send(outgoing, ("return", function(context, **arguments)))
            return
        except Exception as error:
            failure = _for_parent(error)
        send(outgoing, ("raise", failure))  # Only now is the memory free that the call held through its traceback.


def main() -> None:
    # The parent alone decides when its children stop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if sys.platform == "linux":  # Unlike the listener, this works while compiled code holds the GIL.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    incoming, outgoing = _take_pipes()
    settings, prepare = pickle.load(incoming)
    configure_logging(settings.log_level)
    calls: queue.SimpleQueue[tuple[bytes, IO[bytes]]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, calls), daemon=True).start()
    try:
        database = Database(settings)
        pkgutil.resolve_name(prepare)()
        send(outgoing, ("ready", None))
        while True:
            call, body = calls.get()
            context = Context(settings, database, body, lambda value: send(outgoing, ("emit", value)))
            _run_call(call, context, outgoing)
    except MemoryError:
        os._exit(OUT_OF_MEMORY)
    except Exception as error:
        log_error("a child process stopped", error)
    finally:
        os._exit(1)
