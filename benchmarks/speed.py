"""Time perr beside R's survival and lifelines, and rewrite the tables of docs/performance.md.

    python -m benchmarks.speed [fits] [jobs] [matching]

Needs Linux, the dev dependencies, and R with survival and jsonlite. Run it on an otherwise idle machine.
"""

import sys
from importlib.metadata import version

from threadpoolctl import threadpool_limits

from benchmarks import timing
from benchmarks.pages import fill, hardware, table
from benchmarks.workloads import (
    MATCHING_EXTREMES,
    OWN_MATCHING,
    PAPER_ONLY,
    hospital_cohort,
    largest_unsampled,
    main_cohort,
    twenty_years,
    with_match_sets,
)
from perr.analysis import warm_up
from perr.design import Design
from perr.method.matching.draw import match
from perr.method.timeline import build_timeline
from perr.simulation.files import as_payload
from tests.support.deployment import full_stack, result_of
from tests.support.servers import Postgres

TIMES = {"whole days": True, "continuous": False}
MILLION = 1_000_000


def duration(seconds):
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def race():
    rows = []
    for patients in (3_000, 30_000):
        for times, whole_days in TIMES.items():
            cohort = with_match_sets(main_cohort(patients, whole_days))
            slow = patients > 3_000 and not whole_days  # R takes over a minute here, and lifelines several.
            r = timing.r_seconds(cohort, runs=1 if slow else 3)
            seven, one = timing.our_fit_seconds(cohort, runs=21)
            lifelines = "not run" if slow else duration(timing.lifelines_seconds(cohort))
            against_r = (duration(r), duration(seven), f"**{r / seven:.0f}×**")
            rows.append((f"{patients:,}, {times}", *against_r, lifelines, duration(one)))
    headings = ["Patients", "Seven fits: R", "perr", "Speed-up", "AG fit: lifelines", "perr"]
    return table(headings, rows)


def job(postgres, cohort, design, runs):
    """Seconds and peak GiB, on a new worker so that the peak is this cohort's."""
    with full_stack(postgres=postgres) as service:
        seconds = timing.job_seconds(service.client, timing.stored(service.client, cohort), design, runs)
        return seconds, max(map(timing.peak_gib, service.workers[0].job_children()))


def round_trip(postgres, cohort):
    with full_stack(postgres=postgres) as service:
        body = {"cohort": as_payload(cohort), "design": OWN_MATCHING}
        return timing.median_seconds(lambda: result_of(service.client, body), 7)


def whole_jobs():
    def sized(cohort, design):
        seconds, gib = job(postgres, cohort, design, 1 if cohort.patient_count >= MILLION else 3)
        return f"{duration(seconds)}, {gib:.2f} GiB"

    def row(title, cohort):
        designs = (OWN_MATCHING, OWN_MATCHING | PAPER_ONLY)
        return title, f"{cohort.patient_count:,}", *(sized(cohort, design) for design in designs)

    with Postgres() as postgres:
        trips = [duration(round_trip(postgres, each)) for each in (hospital_cohort(3_000), main_cohort(3_000, False))]
        rows = [
            row("Hospital-like, the largest that keeps every row", largest_unsampled()),
            *(row("Hospital-like", hospital_cohort(patients)) for patients in (100_000, MILLION)),
            *(row("The paper's, in continuous time", main_cohort(patients, False)) for patients in (100_000, MILLION)),
            row("Twenty years of daily records in 200 strata", twenty_years(MILLION)),
        ]
    return (
        f"With 3,000 patients and every default, it takes {trips[0]} from the POST to the result in hand for a "
        f"hospital-like cohort, and {trips[1]} for the paper's.\n\n"
        + table(["Cohort", "Patients", "Every default", "The published method alone"], rows)
    )


def matching_extremes():
    design = Design.model_validate(OWN_MATCHING)

    def seconds(cohort):
        timeline = build_timeline(cohort, design)
        return duration(timing.median_seconds(lambda: match(cohort, timeline, design, 0), 3))

    rows = [(name, seconds(make(100_000)), seconds(make(MILLION))) for name, make in MATCHING_EXTREMES.items()]
    return table(["Matching, continuous times", "100,000 patients", "1 million"], rows)


def main():
    threadpool_limits(1)
    warm_up()
    machine = f"{hardware()}, NumPy {version('numpy')}, lifelines {version('lifelines')}, {timing.r_version()}."
    parts = {"fits": race, "jobs": whole_jobs, "matching": matching_extremes}
    for name in sys.argv[1:] or parts:
        fill("performance.md", {"machine": machine, name: parts[name]()})


if __name__ == "__main__":
    main()
