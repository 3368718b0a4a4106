"""Hospital-like scenarios in which patients worsen, stop or take another drug, and the designs that are their remedies.

Each is what it changes in the hospital-like base's parameters and in `HOSPITAL` here, and then its designs by name.
"""

from perr.simulation.hospital_scenarios import Changes
from perr.simulation.parameters import DIAGNOSES, VISITS, Hospital

_PLAIN = ""  # The design that is run by the scenario's name alone
BASE_ALONE: dict[str, Changes] = {_PLAIN: {}}

HOSPITAL: Changes = {
    "start_rate": 0.0002,
    "decline_rate": 0.0006,
    "decline_on_starts": 50,
    "visit_rate": 0.03,
    "negative_controls": 8,
    "deaths_recorded": True,
}

_UNTRIGGERED, _BENEFIT = {"theta": 1}, {"hr": 0.6}
_STEADY = {"decline_rate": 0, "start_rate": 0.0005}
_PASSES = {"recovery_rate": 1 / 60}
_DISCHARGES = _PASSES | {"decline_rate": 0.003, "decline_frailty": 0.5, "decline_on_events": 2, "decline_recorded": 1}
_UNLIKE = {"comparator_rate": 0.0008, "comparator_half_life": 400, "comparator_theta": 1, "comparator_frailty": -0.5}
_ENTER_TOGETHER = {"entry_spread": 0, "tau_min": 550, "tau_max": 550}
_COSTS = _STEADY | {"amount_mean": 1000, "amount_on_treatment": 0.8}

_SIGNALS = {"signals": {"within_patient": {"signals": [VISITS, DIAGNOSES]}}}
_COMPARATOR = {"comparator": {"compare_with": "comparator"}}
_ON_TREATMENT = {"on-treatment": {"on_treatment": {"grace": 0}}}
_CONTROLS = {"negative-controls": {"negative_controls": Hospital.model_validate(HOSPITAL).control_streams}}
_AMOUNTS = {_PLAIN: {"amount": "given"}}

SCENARIOS: dict[str, tuple[Changes, Changes, dict[str, Changes]]] = {
    "steady": (_UNTRIGGERED, _STEADY, _CONTROLS),
    "steady-triggered": (
        _BENEFIT,
        _STEADY | {"visit_theta": 3},
        {"signals": {"within_patient": {"signals": [VISITS]}}},
    ),
    "sudden-decline": (_UNTRIGGERED, {}, _CONTROLS),
    "sudden-decline-benefit": (_UNTRIGGERED | _BENEFIT, {}, {}),
    "coded-decline": (_UNTRIGGERED, {"decline_recorded": 1}, _SIGNALS),
    "half-coded-decline": (_UNTRIGGERED, {"decline_recorded": 0.5}, _SIGNALS),
    "gradual-decline": ({"theta": 2}, {"decline_build_up": 90, "decline_on_events": 4, "decline_deaths": 0.004}, {}),
    "terminal-decline": (_UNTRIGGERED | {"hr": 0.7}, _STEADY | {"terminal_rate": 1 / 500, "decline_on_starts": 8}, {}),
    "flares": (_UNTRIGGERED, _PASSES | {"decline_rate": 0.002, "decline_on_starts": 20}, {}),
    "after-discharge": (
        _UNTRIGGERED,
        _DISCHARGES | {"decline_on_starts": 1, "start_rate": 0.00002, "onset_start_rate": 0.08},
        _SIGNALS,
    ),
    "two-drugs": (_UNTRIGGERED, {"comparator_rate": 0.0002}, _COMPARATOR),
    "two-drugs-unlike": (_BENEFIT, _UNLIKE | {"later_events": 0.5}, _COMPARATOR),
    "stopping": (_BENEFIT, _STEADY | {"stop_rate": 1 / 60}, _ON_TREATMENT),
    "stopping-after-events": ({"hr": 1.5}, _STEADY | {"stop_rate": 1 / 120, "stop_after_event": 8}, _ON_TREATMENT),
    "sampled-untreated": (
        {},
        _STEADY | {"untreated_kept": 0.1},
        {"share": {"within_patient": {"untreated_share": 0.1}}},
    ),
    "counted-events": (
        _UNTRIGGERED | _ENTER_TOGETHER | {"x_probability": 0.15, "alpha1": 4, "alpha2": 1.5},
        _STEADY | {"start_rate": 0.00005, "launch_day": 365, "events_counted": 365},
        {"adjusted": {"within_patient": {"adjust": ["event_count"]}}},
    ),
    "costs": (_BENEFIT, _COSTS | {"amount_log_sd": 1.5}, _AMOUNTS),
    "costs-heavy-tail": (_BENEFIT, _COSTS | {"amount_pareto": 1.5}, _AMOUNTS),
}
