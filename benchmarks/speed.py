"""Time perr beside R's survival and lifelines, and rewrite the tables of docs/performance.md.

    python -m benchmarks.speed

Needs Linux, the dev dependencies, and R with survival and jsonlite. Run it on an otherwise idle machine.
"""

from importlib.metadata import version
from itertools import pairwise

from threadpoolctl import threadpool_limits

from benchmarks import timing
from benchmarks.pages import fill, hardware, table
from benchmarks.workloads import FITS_ONLY, MATCHING_EXTREMES, OWN_MATCHING, main_cohort, twenty_years, with_match_sets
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
    """The table's rows, and R's time at 30,000 patients."""
    rows, r_at_30k = [], {}
    for patients, target in ((3_000, 30), (30_000, 60)):
        for times, whole_days in TIMES.items():
            cohort = with_match_sets(main_cohort(patients, whole_days))
            slow = patients > 3_000 and not whole_days  # R takes over a minute here, and lifelines several.
            r = r_at_30k[times] = timing.r_seconds(cohort, runs=1 if slow else 3)
            seven, one = timing.our_fit_seconds(cohort, runs=21)
            lifelines = "not run" if slow else duration(timing.lifelines_seconds(cohort))
            against_r = (duration(r), duration(seven), f"**{r / seven:.0f}×**", f"{target}×" if whole_days else "")
            rows.append((f"{patients:,}, {times}", *against_r, lifelines, duration(one)))
    headings = ["Patients", "Seven fits: R", "perr", "Speed-up", "Target", "AG fit: lifelines", "perr"]
    return table(headings, rows), r_at_30k


def job(postgres, cohort, design, runs):
    """Seconds and peak GiB, on a new worker so that the peak is this cohort's."""
    with full_stack(postgres=postgres) as service:
        seconds = timing.job_seconds(service.client, timing.stored(service.client, cohort), design, runs)
        return seconds, max(map(timing.peak_gib, service.workers[0].job_children()))


def scaling(postgres):
    sizes, measured, rows = (10_000, 100_000, MILLION), {}, []
    for times, whole_days in TIMES.items():
        jobs = [job(postgres, main_cohort(size, whole_days), OWN_MATCHING | FITS_ONLY, 5) for size in sizes]
        growth = [("", ""), *((f"{b[0] / a[0]:.1f}×", f"{b[1] / a[1]:.1f}×") for a, b in pairwise(jobs))]
        for size, (seconds, gib), (slower, bigger) in zip(sizes, jobs, growth, strict=True):
            rows.append((f"{size:,}, {times}", duration(seconds), slower, f"{gib:.2f} GiB", bigger))
        measured[times] = jobs[-1]
    return table(["Patients", "Job", "Growth", "Peak memory", "Growth"], rows), measured


def whole_jobs(postgres, r_at_30k, at_a_million):
    def sized(seconds, gib):
        return f"{duration(seconds)}, {gib:.2f} GiB"

    results = []
    for times, whole_days in TIMES.items():
        with full_stack(postgres=postgres) as service:
            body = {"cohort": as_payload(main_cohort(3_000, whole_days))}
            round_trip = timing.median_seconds(lambda: result_of(service.client, body), 11)  # noqa: B023
        seconds, _ = job(postgres, main_cohort(30_000, whole_days), OWN_MATCHING | FITS_ONLY, 11)
        results.append(
            [
                duration(round_trip),
                f"{duration(seconds)}, {r_at_30k[times] / seconds:.0f}×",
                sized(*at_a_million[times]),
                sized(*job(postgres, main_cohort(MILLION, whole_days), OWN_MATCHING, 1)),
                sized(*job(postgres, twenty_years(MILLION), OWN_MATCHING, 1)) if whole_days else "",
            ]
        )
    measures = [
        "3,000 patients, every default, from POST to the result in hand",
        "30,000 patients, fits only",
        "1 million patients, fits only",
        "1 million patients, every default",
        "The same, on twenty years of daily records in 200 strata",
    ]
    targets = ["1 s", "15× R's fits", "15 s, 2.5 GiB", "60 s", "60 s"]
    return table(["Measure", "Whole days", "Continuous", "Target"], zip(measures, *results, targets, strict=True))


def matching_extremes():
    design = Design.model_validate(OWN_MATCHING)

    def seconds(cohort):
        timeline = build_timeline(cohort, design)
        return duration(timing.median_seconds(lambda: match(cohort, timeline, design.matching, 0), 3))

    rows = [(name, seconds(make(100_000)), seconds(make(MILLION))) for name, make in MATCHING_EXTREMES.items()]
    return table(["Matching, continuous times", "100,000 patients", "1 million"], rows)


def main():
    threadpool_limits(1)
    warm_up()
    blocks = {
        "machine": f"{hardware()}, NumPy {version('numpy')}, lifelines {version('lifelines')}, {timing.r_version()}."
    }
    blocks["fits"], r_at_30k = race()
    with Postgres() as postgres:
        blocks["scaling"], at_a_million = scaling(postgres)
        blocks["jobs"] = whole_jobs(postgres, r_at_30k, at_a_million)
    fill("performance.md", blocks | {"matching": matching_extremes()})


if __name__ == "__main__":
    main()
