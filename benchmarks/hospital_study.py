"""The bias and coverage of both estimates in the table `hospital`, with what `perr study` does not report."""

import math

import numpy as np

from benchmarks.kept import kept
from perr.analysis import analyse
from perr.simulation.replicate import draw_replicate
from perr.simulation.scenarios import scenarios, tables

COHORTS, SEED = 1000, 0
_PART = 50


def measure(name, first):
    return [_measure_cohort(scenarios()[name], number) for number in range(first, first + _PART)]


def _measure_cohort(scenario, number):
    cohort, design = draw_replicate(scenario, SEED, number)
    quick = design.model_copy(update={"risk_set": None, "placebo_draws": 0})
    result = analyse(cohort, quick, rematch=False).result
    ours = result.estimates.within_patient
    ends = {"hr", "ci_low", "ci_high"}
    return {
        "paper": result.paper_estimate.model_dump(include=ends),
        "within_patient": ours.perr.model_dump(include=ends),
        "by_horizon": [each.model_dump(include=ends) for each in ours.by_horizon],
        "events_avoided": ours.events_avoided and ours.events_avoided.model_dump(),
        "if_hidden_indication": ours.if_hidden_indication and ours.if_hidden_indication.hr,
    }


def run():
    """A row of figures for each scenario. Shares are in percent."""
    firsts, named = range(0, COHORTS, _PART), tables()["hospital"]
    parts = kept({f"{each.name}/{first}": (measure, each.name, first) for first in firsts for each in named})
    return [_summarise(each, [row for first in firsts for row in parts[f"{each.name}/{first}"]]) for each in named]


def _covers(estimates, truth):
    """No interval counts as a miss."""
    return np.array([each["ci_low"] is not None and each["ci_low"] <= truth <= each["ci_high"] for each in estimates])


def _summarise(scenario, cohorts):
    truth = scenario.parameters.hr
    row = {"scenario": scenario.name.partition("/")[2], "true_hr": truth, "cohorts": len(cohorts)}
    for approach in ("paper", "within_patient"):
        hrs = np.array([each[approach]["hr"] for each in cohorts if each[approach]["hr"]])
        row |= {
            f"{approach}_bias": 100 * math.expm1(np.log(hrs / truth).mean()),
            f"{approach}_coverage": 100 * _covers([each[approach] for each in cohorts], truth).mean(),
            f"{approach}_rmse": math.sqrt(((hrs - truth) ** 2).mean()),
        }
    for position, name in enumerate(("first", "second")):
        early = [each["by_horizon"][position] for each in cohorts if len(each["by_horizon"]) > position]
        row[f"{name}_horizon_coverage"] = 100 * _covers(early, truth).mean()

    # The true number is that of the scenario, not of one cohort: 100 (1 / HR − 1) times the expected post events.
    estimated = [each for each in cohorts if each["events_avoided"]]
    post_events = [
        each["events_avoided"]["per_100_treated"] / (1 / each["within_patient"]["hr"] - 1) for each in estimated
    ]
    avoided = (1 / truth - 1) * np.mean(post_events)
    row["events_avoided_coverage"] = 100 * _covers([each["events_avoided"] for each in estimated], avoided).mean()
    hidden = [each["if_hidden_indication"] for each in cohorts if each["if_hidden_indication"]]
    row["if_hidden_indication_hr"] = math.exp(np.log(hidden).mean())
    return row
