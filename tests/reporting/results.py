"""Real results, in each state that the report must describe."""

from dataclasses import replace
from functools import cache

import numpy as np

import perr
from perr.analysis import analyse
from perr.design import Design
from perr.result import Result
from perr.simulation.example import EXAMPLE_DESIGN, example_cohort, example_with_streams
from perr.simulation.example_streams import ADMISSIONS, NEGATIVE_CONTROLS
from perr.simulation.raw_tables import raw_tables
from perr.simulation.replicate import draw_replicate
from perr.simulation.scenarios import scenarios
from tests.method.cohorts import cohort_of, patient, random_patients, result_of
from tests.method.hospital import analysed, hospital
from tests.support.reference import case, design_of, payload_of
from tests.support.releases import record_of

AWKWARD_NAME = "<b>$x^2$ & $\\frac{ " + "w" * 150
AWKWARD_LEVELS = [
    "</text></svg><script>alert(1)</script>",
    "_hidden\x07\u202e\ufffe",
    "性別 Ελλάδα עברית",
    'id="a" url(#a)',
]


def reference(name, **changes):
    folder = case(name)
    return analyse(
        cohort_of(payload_of(folder)["patients"]),
        Design.model_validate(design_of(folder) | {"placebo_draws": 0} | changes),
    ).result


def _example():
    design = EXAMPLE_DESIGN.model_dump() | {"sensitivity": {}, "subgroups": ["sex", "age"], "placebo_draws": 10}
    design["matching"]["repeats"] = 5
    tables, extract = raw_tables(example_cohort(), np.random.default_rng(0))
    return analyse(perr.extract(extract, tables), Design.model_validate(design)).result


def _hospital(name, **changes):
    cohort, design = draw_replicate(scenarios()[f"hospital/{name}"], 0, 0)
    cohort = replace(
        cohort, optional_times={"death_time": np.where(cohort.exit - cohort.entry < 200, cohort.exit, np.nan)}
    )
    return analyse(cohort, Design.model_validate(design.model_dump() | {"placebo_draws": 0} | changes)).result


NAMES = {"treatment_name": "palliative care", "outcome_name": "emergency visits", "time_unit": "days"}


def _scenario(name, **changes):
    cohort, design = draw_replicate(scenarios()[f"hospital/{name}"], 0, 0)
    return analysed(cohort, design, **NAMES | changes)


def _evaluation():
    """With other outcomes, costs and negative controls, of which one has no events."""
    cohort = example_with_streams()
    admissions = cohort.streams[ADMISSIONS]
    streams = {"falls": admissions.where(admissions.times < 0), "burns": admissions.where(admissions.times < 0)}
    costs = {"name": ADMISSIONS, "not_at_risk": {"during_events": True}, "amount": "given", "amount_name": "cost"}
    return analysed(
        replace(cohort, streams=cohort.streams | streams),
        EXAMPLE_DESIGN,
        other_outcomes=[costs, "falls"],
        negative_controls=[*NEGATIVE_CONTROLS, "burns"],
    )


def _two_drugs():
    folder, random = case("extensions/two-drugs"), np.random.default_rng(0)
    patients = payload_of(folder)["patients"]
    for each in patients:
        for drug in ("treatment", "comparator"):
            if each[f"{drug}_start"] is not None:
                each[f"{drug}_end"] = each[f"{drug}_start"] + int(random.exponential(120)) + 1
    names = NAMES | {"treatment_name": "torsemide", "comparator_name": "furosemide"}
    design = design_of(folder) | names | {"on_treatment": {"grace": 30}, "subgroups": ["z"], "sensitivity": {}}
    return analyse(cohort_of(patients), Design.model_validate(design)).result


def _nobody_matched():
    patients = [each for each in random_patients(3, 600) if (each["treatment_start"] or 1e9) < each["exit"]]
    return result_of(patients, headline="within_patient", time_unit="weeks", sensitivity={}, subgroups=["group"])


def _released():
    stored = record_of("a4718ea", "postgres")
    return Result.model_validate(stored["answers"][f"{stored['jobs']['extras']}/result"])


def _widest():
    patients, random = random_patients(1, 500), np.random.default_rng(0)
    for each in patients:
        each["covariates"] |= {f"lab_{number}": random.normal() for number in range(197)}
        lopsided = [0.1, 0.4, 0.1, 0.4] if each["treatment_start"] is None else [0.4, 0.1, 0.4, 0.1]
        each["covariates"][AWKWARD_NAME] = AWKWARD_LEVELS[random.choice(4, p=lopsided)]
        each["covariates"]["<i>site"] = each["covariates"][AWKWARD_NAME]
        each["covariates"]["lab_0"] = random.uniform(1, 1.7) * 1e308
    return result_of(
        patients,
        matching={"ratio": 2},
        edt={"gaps": 52, "gap_width": 1},
        confidence_level=0.975,
        subgroups=["<i>site", "age"],
        treatment_name=AWKWARD_NAME[:100],
        outcome_name=AWKWARD_LEVELS[0],
        sensitivity={"gap_widths": [0.5, 1], "deltas": list(range(0, 40, 5)), "windows": [30, 60, 90, 120, 200, None]},
    )


def _in_seconds():
    def scaled(time):
        return None if time is None else time * 86_400

    patients = [
        patient(scaled(p["entry"]), scaled(p["exit"]), scaled(p["treatment_start"]), map(scaled, p["events"]))
        for p in random_patients(2, 300)
    ]
    return result_of(patients, edt={"gap_width": 864_000}, risk_set={"step": 86_400}, sensitivity={})


def _quiet_before_treatment(**design):
    """The treated have no events in the 30 time units before they start."""
    patients = random_patients(4, 400)
    for each in patients:
        if start := each["treatment_start"]:
            each["events"] = [time for time in each["events"] if not start - 30 < time <= start]
    return result_of(patients, **design)


STATES = {
    "example": _example,
    "no-dependence": lambda: reference("no-dependence", within_patient=None, bootstrap=0),
    "delayed": lambda: reference("events-delay-treatment"),
    "delta-given": lambda: reference("no-dependence", edt={"delta": 20}),
    "theta-given": lambda: reference(
        "events-delay-treatment", edt={"delta": 20, "theta": 0.25, "overshoot": "drop_control"}
    ),
    "turned-off": lambda: reference("events-delay-treatment", edt={"delta": 0}, index_day="post", ties="efron"),
    "untestable": _quiet_before_treatment,
    "no-theta": lambda: _quiet_before_treatment(edt={"delta": 20}),
    "high-users": lambda: _hospital("high-users"),
    "deaths": lambda: _hospital("death", headline="within_patient", time_unit="days"),
    "evaluation": _evaluation,
    "two-drugs": _two_drugs,
    "two-readings": lambda: _scenario("terminal-decline"),
    "signals": lambda: _scenario("coded-decline/signals"),
    "harm": lambda: analysed(*hospital("plain", hr=1.5), **NAMES),
    "costs": lambda: reference("extensions/stopping-with-costs", **NAMES),
    "stays": lambda: reference("hospital-stays"),
    "weighted": lambda: reference("uneven-sets"),
    "nobody-matched": _nobody_matched,
    "released": _released,
    "widest": _widest,
    "seconds": _in_seconds,
    "small": lambda: result_of(
        random_patients(3, 40),
        matching={"exact": ["group"], "repeats": 3},
        sensitivity={},
        subgroups=["group"],
        placebo_draws=3,
    ),
    "degenerate": lambda: result_of(
        [patient(0, 100, 50, [10, 60]), patient(0, 100, None, [20]), patient(0, 90, 40, [5]), patient(0, 100)],
        matching={"repeats": 2},
        placebo_draws=2,
        sensitivity={},
    ),
}


@cache
def result_in(state):
    return STATES[state]()
