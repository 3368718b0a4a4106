"""The cohorts and designs that the speed benchmark runs on."""

from bisect import bisect_right
from dataclasses import replace

import numpy as np
import pyarrow as pa

from perr.design import Design
from perr.method.estimators.original import original_perr
from perr.method.matching.draw import match
from perr.method.strategy import fit_perr, run_strategy
from perr.method.timeline import build_timeline
from perr.method.within_patient.day_grid import build_day_grid
from perr.method.within_patient.rows import MOST_ROWS_UNSAMPLED, form_risk_sets
from perr.simulation.generator import simulate_cohort
from perr.simulation.parameters import Parameters
from perr.simulation.scenarios import scenarios

OWN_MATCHING = {"matching": {"exact": ["z"]}}
PAPER_ONLY = {"within_patient": None, "placebo_draws": 0}
FITS_ONLY = PAPER_ONLY | {"bootstrap": 0, "risk_set": None}
GIVEN_SETS = Design.model_validate({"matching": {"use_given_sets": True}} | FITS_ONLY)


def main_cohort(patients, whole_days, **changes):
    parameters = Parameters(patients=patients, delta=30, theta=4, whole_days=whole_days)
    return simulate_cohort(parameters.model_copy(update=changes), np.random.default_rng(0))


def hospital_cohort(patients):
    parameters = scenarios()["hospital/triggered"].parameters.model_copy(update={"patients": patients})
    return simulate_cohort(parameters, np.random.default_rng(0))


def largest_unsampled():
    """The hospital-like cohort with the most patients, to the hundred, of which every row is kept."""
    design = Design.model_validate(OWN_MATCHING)

    def rows(patients):
        cohort = hospital_cohort(patients)
        days = build_day_grid(cohort, build_timeline(cohort, design), design)
        sets = form_risk_sets(days, design.edt.gaps * days.whole(design.edt.gap_width))
        return (sets.end - sets.first).sum()

    sizes = range(3_000, 100_000, 100)
    return hospital_cohort(sizes[bisect_right(sizes, MOST_ROWS_UNSAMPLED, key=rows) - 1])


def with_match_sets(cohort):
    """The R script takes its sets as given."""
    design = Design.model_validate(OWN_MATCHING)
    timeline = build_timeline(cohort, design)
    sets = match(cohort, timeline, design, 0)
    numbers = np.zeros(cohort.patient_count, dtype=np.int64)
    numbers[timeline.cohort_position[sets.patient]] = sets.match_set
    return replace(cohort, match_set=pa.array(numbers, mask=numbers == 0).cast(pa.large_string()))


def seven_fits(timeline, sets):
    """What reference.R fits. Unlike R's, our time includes laying out the periods and moving the indexes."""
    strategy = run_strategy(timeline, sets, GIVEN_SETS)
    return (
        strategy,
        fit_perr(strategy.periods, GIVEN_SETS, first_only=True),
        original_perr(strategy.periods, GIVEN_SETS),
    )


def in_strata(cohort, strata):
    codes = np.random.default_rng(1).integers(strata, size=cohort.patient_count)
    return replace(cohort, covariates={"z": pa.array(codes.astype(float))})


def twenty_years(patients):
    """Daily records over twenty years, in 200 strata: entry in the first five, then 10 to 15 years each."""
    slow = {"k1": 1.0, "k2": 1.0, "beta0": -7.4, "c0": -9.8}
    return in_strata(main_cohort(patients, True, tau_min=3650.0, tau_max=5475.0, entry_spread=1825.0, **slow), 200)


def scarce_controls(patients):
    """All but one control in a thousand leave before anyone starts treatment."""
    cohort = main_cohort(patients, False)
    gone = np.isnan(cohort.treatment_start) & (np.arange(patients) % 1000 > 0)
    return replace(cohort, exit=np.where(gone, np.nanmin(cohort.treatment_start) / 2, cohort.exit))


MATCHING_EXTREMES = {
    "One stratum": lambda patients: in_strata(main_cohort(patients, False), 1),
    "Strata of ten": lambda patients: in_strata(main_cohort(patients, False), patients // 10),
    "One control in 1,000 eligible": scarce_controls,
}
