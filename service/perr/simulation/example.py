"""The demo's cohort. It is synthetic, and shaped like the paper's study of palliative care in advanced cancer.

Sicker patients both visit the emergency department more and are referred sooner, and a visit triggers referral
for three weeks. So the care looks harmful in a plain comparison, and too good in an uncorrected PERR.
"""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from perr.cohort.assembler import assemble_cohort
from perr.cohort.model import Cohort
from perr.cohort.names import EVENTS
from perr.cohort.stream import LooseRecords
from perr.design import Design
from perr.simulation.example_streams import ADMISSIONS, NEGATIVE_CONTROLS, example_streams
from perr.simulation.files import as_payload
from perr.simulation.generator import simulate_cohort
from perr.simulation.parameters import Parameters

EXAMPLE_LABEL = "Synthetic example: palliative care and emergency visits"
EXAMPLE_PARAMETERS = Parameters(
    patients=2706,
    hr=0.7,
    delta=21,
    theta=3,
    beta0=-5.6,
    c0=-6.2,
    k1=0.8,
    k2=1,
    alpha1=1.2,
    alpha2=1.2,
    z_on_treatment=0.3,
    z_on_events=0.3,
    frailty_variance=0.3,
    tau_min=200,
    tau_max=900,
    entry_spread=830,
    death_rate=0.0004,
    whole_days=True,
)
EXAMPLE_DESIGN = Design.model_validate(
    {
        "matching": {"exact": ["sex", "cancer_type"], "bands": {"age": 5}},
        "prior_window": 150,
        "post_window": 150,
        "edt": {"gaps": 6, "gap_width": 7},
        "treatment_name": "palliative care",
        "outcome_name": "emergency visits",
    }
)
EXAMPLE_EVALUATION = Design.model_validate(
    EXAMPLE_DESIGN.model_dump(exclude_defaults=True)
    | {
        "other_outcomes": [
            {"name": ADMISSIONS, "not_at_risk": {"during_events": True}, "amount": "days", "amount_name": "bed-days"},
            {"name": ADMISSIONS, "amount": "given", "amount_name": "cost"},
        ],
        "negative_controls": list(NEGATIVE_CONTROLS),
    }
)

_FIRST_DAY = (date(2017, 12, 1) - date(1970, 1, 1)).days
_ALREADY_REFERRED = 135
_CANCERS_BY_RISK = np.array([["colorectal", "lymphoma"], ["lung", "liver"]])


def example_cohort(seed: int = 0) -> Cohort:
    """Its patients and their emergency visits."""
    random = np.random.default_rng(seed)
    drawn = simulate_cohort(EXAMPLE_PARAMETERS, random)
    count = drawn.patient_count
    start = drawn.treatment_start.copy()
    prevalent = random.choice(count, _ALREADY_REFERRED, replace=False)
    start[prevalent] = drawn.entry[prevalent] - random.integers(0, 200, _ALREADY_REFERRED)
    risk = drawn.covariates["z"].to_numpy().astype(np.int64)
    return assemble_cohort(
        time_kind="date",
        ids=pa.array([f"synthetic-{number}" for number in drawn.ids.to_pylist()]),
        entry=_FIRST_DAY + drawn.entry,
        exit=_FIRST_DAY + drawn.exit - 1,  # Day 1 of follow-up is the entry date itself.
        treatment_start=_FIRST_DAY + start - 1,
        streams={EVENTS: LooseRecords(drawn.events.owners, _FIRST_DAY + drawn.events.times - 1)},
        covariates={
            "age": pa.array(random.normal(65, 10, count).clip(30, 95).round()),
            "sex": pa.array(random.choice(["F", "M"], count)),
            "cancer_type": pa.array(_CANCERS_BY_RISK[risk, random.integers(2, size=count)]),
        },
    )


def example_with_streams(seed: int = 0) -> Cohort:
    """The same, with admissions and negative controls."""
    cohort = example_cohort(seed)
    streams = example_streams(cohort, EXAMPLE_PARAMETERS.hr, np.random.default_rng(seed))
    return replace(cohort, streams=cohort.streams | streams)


def example_payload() -> dict[str, Any]:
    return as_payload(example_with_streams())
