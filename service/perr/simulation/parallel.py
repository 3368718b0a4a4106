"""A study on this machine's cores."""

import multiprocessing
import signal
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed

from threadpoolctl import threadpool_limits

from perr.method.progress import silent
from perr.simulation.study import StudyRequest, StudyResult, plan_chunks, run_chunk, summarise_study


def run_study(request: StudyRequest, *, processes: int, on_replicates: Callable[[int], object] = silent) -> StudyResult:
    """`on_replicates` hears how many more replicates are done."""
    count, chunks = plan_chunks(request), []
    pool = ProcessPoolExecutor(min(processes, count), multiprocessing.get_context("spawn"), _prepare_process)
    try:
        for future in as_completed(pool.submit(run_chunk, request, chunk) for chunk in range(count)):
            chunks.append(future.result())
            on_replicates(len(chunks[-1].replicates))
    finally:
        pool.shutdown(cancel_futures=True)
    return summarise_study(request, chunks)


def _prepare_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent stops the pool, with one message.
    threadpool_limits(1)
