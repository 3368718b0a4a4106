"""Cohorts with one of PERR's assumptions broken on purpose, to see whether its diagnostic fires."""

from collections import Counter

import numpy as np

from perr.analysis import analyse
from perr.cohort.assembler import assemble_cohort
from perr.cohort.names import EVENTS
from perr.cohort.stream import LooseRecords
from perr.design import Design
from perr.simulation.generator import simulate_cohort

CHECKS = ("parallel_prior_trends", "index_day_pile_up", "unequal_follow_up")
DESIGN = Design(matching={"exact": ["z"]}, bootstrap=0, risk_set=None, within_patient=None, placebo_draws=0)


def deterioration(parameters, random):
    """The treated get extra events that build up linearly from entry to treatment: 0.4 each per 100 days."""
    cohort = simulate_cohort(parameters, random)
    treated = np.flatnonzero(cohort.treatment_start < cohort.exit)
    waited = (cohort.treatment_start - cohort.entry)[treated]
    row = np.repeat(np.arange(len(treated)), random.poisson(0.004 * waited))
    offset = waited[row] * np.sqrt(random.random(len(row)))
    return _with_events(cohort, treated[row], cohort.entry[treated[row]] + offset)


def pile_up(parameters, random):
    """One treated patient in twenty has an event at the very start of treatment."""
    cohort = simulate_cohort(parameters, random)
    chosen = np.flatnonzero((cohort.treatment_start < cohort.exit) & (random.random(cohort.patient_count) < 0.05))
    return _with_events(cohort, chosen, cohort.treatment_start[chosen])


def deaths_on_treatment(parameters, random):
    """A death rate of 0.001 × frailty a day rises fourfold on treatment."""
    return simulate_cohort(parameters.model_copy(update={"death_rate": 0.001, "death_hr": 4.0}), random)


def firing_rates(make_cohort, parameters, replicates, seed=0):
    """The share of cohorts in which each check warns or fails."""
    fired = Counter()
    for replicate in range(replicates):
        cohort = make_cohort(parameters, np.random.default_rng([seed, replicate]))
        fired.update(analyse(cohort, DESIGN.model_copy(update={"seed": replicate})).result.verdict.concerns)
    return {check: fired[check] / replicates for check in CHECKS}


def _with_events(cohort, patients, times):
    owner = cohort.events.owners
    return assemble_cohort(
        time_kind=cohort.time_kind,
        ids=cohort.ids,
        entry=cohort.entry,
        exit=cohort.exit,
        treatment_start=cohort.treatment_start,
        streams={EVENTS: LooseRecords(np.concatenate([owner, patients]), np.concatenate([cohort.events.times, times]))},
        covariates=cohort.covariates,
    )
