"""Long studies in parts that run on every core, and are kept so that a run can be stopped and taken up again."""

import json
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from rich.progress import track
from threadpoolctl import threadpool_limits

KEPT = Path(__file__).parents[1] / "build" / "validation"


def _path(name):
    return KEPT / f"{name.replace('/', '_').replace(' ', '_')}.json"


def kept(calls):
    """For each name, what its call `(function, *arguments)` returns, as JSON data."""
    KEPT.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        runs = {pool.submit(*call): name for name, call in calls.items() if not _path(name).exists()}
        try:
            for run in track(as_completed(runs), "Simulating", total=len(runs), transient=True):
                unfinished = KEPT / "unfinished"  # So that an interruption leaves no half of a part
                unfinished.write_text(json.dumps(run.result()))
                unfinished.replace(_path(runs[run]))
        finally:
            pool.shutdown(cancel_futures=True)
    return {name: json.loads(_path(name).read_text()) for name in calls}
