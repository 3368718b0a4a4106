"""Cohorts in which each kind of count is chosen, so that twins can differ in one of them alone."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from perr.analysis import analyse
from perr.inputs.extracts.patients import Roster
from tests.method.cohorts import cohort_of, design_with, patient

# The correction is given, and moves the index of an overshooting control only.
_DELAY = {"delta": 10, "theta": 0.25}
DRAWN = (
    "prevalent",
    "missing",
    "unmatched",
    "spare",
    "short",
    "outside",
    "never_observed",
    "early",
    "lacking",
    "died",
    "not_extracted",
)
GIVEN = (
    "prevalent",
    "no_set",
    "prevalent_in_set",
    "not_observed",
    "overshoot",
    "short",
    "outside",
    "never_observed_in_set",
    "early",
)


def extracted_result(patients, left_out, **design):
    """As if an extract's tests had left out so many patients each."""
    cohort, sent = cohort_of(patients), len(patients) + sum(left_out)
    roster = Roster.of(pa.array(range(sent)))
    for first_kept in np.cumsum(left_out):
        roster.keep(np.arange(first_kept, sent), "patients_where", "Did not meet a test")
    return analyse(replace(cohort, attrition=roster.attrition), design_with(**design)).result


def planted_result(sets, ratio, given, counts):
    """`sets` treated patients end up matched, whatever the counts."""
    random, patients = np.random.default_rng(0), []

    def add(start, match_set, *, exit=400, events=None, **covariates):
        own = [*random.uniform(1, 100, 2), *random.uniform(250, 400, 1)] if events is None else events
        values = {"ward": match_set, "score": 1.5, "half": "ab"[sum(map(ord, match_set or "")) % 2]}
        patients.append(patient(0, exit, start, own, match_set if given else None, **values | covariates))

    def add_set(name, controls, start=200, **control):
        add(start, name)
        for _ in range(controls):
            add(None, name, **control)

    short, overshoot = counts.get("short", 0) * (ratio > 1), counts.get("overshoot", 0)
    for number in range(sets):
        if number < short:
            add_set(f"s{number}", 1 if not given else ratio - 1)
        elif number < short + overshoot:
            add_set(f"s{number}", ratio, exit=203, events=[50, 195])
        elif number >= sets - counts.get("early", 0):
            add_set(f"s{number}", ratio, start=20, events=[300])
            patients[-1 - ratio]["events"] = [300]
        else:
            add_set(f"s{number}", ratio)
    treated = [each for each in patients if each["treatment_start"]]
    for kind, count in counts.items():
        for number in range(count):
            name = f"{kind}{number}"
            match kind:
                case "prevalent":
                    add(-5, None)
                case "missing" | "no_set":
                    add(200, None)
                case "unmatched":
                    add(200, name)
                case "spare":
                    add(None, name)
                case "prevalent_in_set":
                    add_set(name, ratio, start=-5)
                case "not_observed":
                    add_set(name, ratio, exit=150, events=[])
                case "never_observed":
                    add(None, name, exit=0, events=[])
                case "never_observed_in_set":
                    add_set(name, ratio)
                    patients[-1 - ratio] |= {"exit": 0, "events": []}
                case "lacking":
                    treated[number]["covariates"]["score"] = None
                case "died":
                    treated[number]["death_time"] = 400
                case "outside":
                    patients[0]["events"].append(500 + number)
    matching = {"use_given_sets": True} if given else {"exact": ["ward"], "ratio": ratio}
    return extracted_result(
        patients,
        [counts.get("not_extracted", 0), 15],
        matching=matching,
        edt=_DELAY,
        within_patient={"adjust": ["score"]},
        subgroups=["half"],
    )
