"""Run every simulation study and rewrite the tables and the figure of docs/validation.md.

    python -m benchmarks.validation

Finished studies are kept in build/validation; delete that folder to run them again.
"""

import json
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from rich.progress import Progress
from threadpoolctl import threadpool_limits

from benchmarks import validation_tables as tables
from benchmarks.pages import DOCS, fill, hardware
from benchmarks.planted_faults import deaths_on_treatment, deterioration, firing_rates, pile_up
from benchmarks.small_strata import SIZES, in_strata_of
from benchmarks.validation_figure import draw_agreement
from perr.simulation.parallel import run_study
from perr.simulation.parameters import Parameters
from perr.simulation.study import StudyRequest, StudyResult

REPLICATES = 1000
KEPT = Path(__file__).parents[1] / "build" / "validation"
FAULTS = (deterioration, pile_up, deaths_on_treatment)


def kept(name, compute):
    path = KEPT / f"{name}.json"
    if not path.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(compute()))
    return json.loads(path.read_text())


def study(table):
    def compute():
        request, started = StudyRequest(table=table, replicates=REPLICATES), time.perf_counter()
        with Progress() as bar:
            task = bar.add_task(table, total=len(request.scenarios()) * REPLICATES)
            result = run_study(request, processes=os.cpu_count(), on_replicates=lambda done: bar.advance(task, done))
        return {"seconds": time.perf_counter() - started, "result": result.model_dump(mode="json")}

    stored = kept(table, compute)
    return StudyResult.model_validate(stored["result"]).scenarios, stored["seconds"]


def in_parallel(calls):
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        runs = {name: pool.submit(*call, REPLICATES) for name, call in calls.items()}
        return {name: run.result() for name, run in runs.items()}


def planted():
    return in_parallel({fault.__doc__: (firing_rates, fault, Parameters()) for fault in FAULTS})


def small_strata():
    return in_parallel({f"{size:,}": (in_strata_of, size) for size in SIZES})


def main():
    published, seconds = study("all")
    (true_edt, _), (extended, _) = study("S1"), study("extended")
    draw_agreement(published, DOCS / "images" / "validation.png")
    fill(
        "validation.md",
        {
            "agreement": tables.agreement(published),
            "table-1": tables.table_1(published),
            "table-2": tables.table_2(published),
            "tables-3-to-s11": tables.corrections(published),
            "table-s1": tables.true_edt(true_edt),
            "risk-set": tables.risk_set_summary(published),
            "small-strata": tables.small_strata(kept("small-strata", small_strata)),
            "extended": tables.extended(extended),
            "diagnostics": tables.diagnostics(published, extended, kept("planted", planted)),
        },
    )
    fill("performance.md", {"study": f"All 57 scenarios × 1,000 take {seconds / 60:.1f} minutes on {hardware()}."})


if __name__ == "__main__":
    main()
