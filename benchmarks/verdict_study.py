"""Both estimates and their verdicts in hospital-like scenarios, at the least cost that leaves each figure exact.

    python -m benchmarks.verdict_study two-drugs/comparator flares

That prints these scenarios alone. `benchmarks.validation` runs whole tables, reuses what is kept, and writes the docs.
"""

import sys

import numpy as np

from benchmarks.kept import kept
from benchmarks.validation_tables import remedies
from perr.analysis import analyse
from perr.errors import NotAnalysableError
from perr.simulation.replicate import Replicate, cut_down, draw_replicate, paper_estimator
from perr.simulation.scenarios import scenarios
from perr.simulation.summary import summarise

SEED = 0  # The checks' thresholds are chosen on other seeds.
COHORTS, COHORTS_OF_A_FULL_REMEDY, _PART = 200, 400, 25
FULL_REMEDIES = (
    "steady-triggered/signals",
    "coded-decline/signals",
    "after-discharge/signals",
    "two-drugs/comparator",
    "two-drugs-unlike/comparator",
    "stopping/on-treatment",
    "stopping-after-events/on-treatment",
)


def run(names):
    """A row of figures for each scenario. Shares are in percent."""
    firsts = {name: range(0, COHORTS_OF_A_FULL_REMEDY if name in FULL_REMEDIES else COHORTS, _PART) for name in names}
    parts = kept({f"verdicts/{name}/{first}": (measure, name, first) for name in names for first in firsts[name]})
    return [_row(name, [each for at in firsts[name] for each in parts[f"verdicts/{name}/{at}"]]) for name in names]


def measure(name, first, cohorts=_PART):
    return [_measure_cohort(scenarios()[f"hospital/{name}"], number) for number in range(first, first + cohorts)]


def _measure_cohort(scenario, number):
    cohort, design = draw_replicate(scenario, SEED, number)
    design = design.model_copy(update={"risk_set": None})
    try:
        result = analyse(cohort, design.model_copy(update={"placebo_draws": 0}), rematch=False).result
        # The slow placebo test can only take a pass away from the paper's estimate, so it is run only on a pass.
        if result.paper_verdict.status == "pass" and not design.has_comparator:
            result = analyse(cohort, design, rematch=False).result
    except NotAnalysableError as error:
        return {"replicate": Replicate(failure=error.code).model_dump()}
    ours = result.estimates.within_patient
    measured = {"replicate": cut_down(result).model_dump(), "concerns": ours.verdict.concerns}
    if ours.amount and ours.amount.saving and ours.events_avoided:
        measured["saving"] = [ours.amount.saving.ci_low, ours.amount.saving.ci_high]
        measured["post_events"] = ours.events_avoided.per_100_treated / 100 / (1 / ours.perr.hr - 1)
    return measured


def _row(name, cohorts):
    scenario = scenarios()[f"hospital/{name}"]
    found = summarise(scenario, [Replicate.model_validate(each["replicate"]) for each in cohorts])
    truth = scenario.parameters.hr
    row = {"scenario": name, "true_hr": truth, "cohorts": len(cohorts), "not_analysed": found.failed}
    for approach, key in (("paper", paper_estimator(scenario.design)), ("within_patient", "within_patient")):
        shares = found.estimators[key].verdict
        row |= _figures(approach, found.estimators[key], truth, len(cohorts))
        row[f"{approach}_pass"] = 100 * shares.passed.value
        row[f"{approach}_silent_miss"] = 100 * shares.silent_misses.value
        row[f"{approach}_wrong_pass"] = 100 * shares.wrong_passes.value
    row |= _figures("if_change_lasts", found.if_change_lasts, truth, len(cohorts))
    if found.amount:
        row |= _figures("amount", found.amount, scenario.parameters.amount_ratio, len(cohorts))
        row["saving_coverage"] = _saving_coverage(scenario.parameters, cohorts)
    if found.calibrated:
        row |= _figures("calibrated", found.calibrated, truth, len(cohorts))
    fired = [code for each in cohorts for code in each.get("concerns", [])]
    return row | {f"{code}_fires": 100 * fired.count(code) / len(cohorts) for code in sorted(set(fired))}


def _figures(prefix, performance, truth, cohorts):
    """No interval counts as a miss."""
    mean, with_interval = performance.geometric_mean, cohorts - performance.failed - performance.without_interval
    return {
        f"{prefix}_hr": mean.value,
        f"{prefix}_bias": 100 * (mean.value / truth - 1),
        f"{prefix}_bias_mcse": 100 * mean.mcse / truth,
        f"{prefix}_coverage": 100 * performance.coverage.value * with_interval / cohorts,
    }


def _saving_coverage(parameters, cohorts):
    """The true saving is the scenario's: (1 / ratio − 1) times the amount expected in a treated patient's post days."""
    estimated, hospital = [each for each in cohorts if "saving" in each], parameters.hospital
    spent = np.mean([each["post_events"] for each in estimated]) * hospital.amount_mean * hospital.amount_on_treatment
    truth = (1 / parameters.amount_ratio - 1) * spent
    low, high = np.array([each["saving"] for each in estimated], dtype=float).T
    return 100 * ((low <= truth) & (truth <= high)).sum() / len(cohorts)


if __name__ == "__main__":
    print(remedies(run(sys.argv[1:])))
