"""Draws the report in a second process, which loads matplotlib while the first one reads and analyses."""

import gc
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from perr.cores import usable_cores

Request = dict[str, Any]  # The arguments of `render_report`
Draw = Callable[[list[Request]], list[str]]


def _draw_here(requests: list[Request]) -> list[str]:
    from perr.reporting.page import render_report

    return [render_report(**request) for request in requests]


@contextmanager
def report_drawer(*, is_needed: bool) -> Iterator[Draw]:
    """With one core, or if that process fails, this one draws, and so shows any error."""
    if not is_needed or usable_cores() == 1:
        yield _draw_here
        return

    def draw(requests: list[Request]) -> list[str]:
        pages, _ = process.communicate(pickle.dumps(requests))
        return _draw_here(requests) if process.returncode else pickle.loads(pages)

    # -P keeps the current folder off the import path.
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield draw
        finally:
            process.kill()


if __name__ == "__main__":
    gc.disable()  # It is too short-lived to need it.
    from perr.reporting.page import warm_up

    warm_up()
    with suppress(EOFError):  # The first process ended with nothing to draw.
        pickle.dump(_draw_here(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
    gc.freeze()  # Or it is all looked through once more on the way out.
