"""The hospital-like scenarios, each as what it changes in the base's parameters, its `hospital` and its design."""

from typing import Any

Changes = dict[str, Any]

BASE: Changes = {"hr": 1, "delta": 30, "theta": 4, "entry_spread": 1000, "tau_min": 200, "tau_max": 900}
BASE_DESIGN: Changes = {"matching": {"exact": ["z"]}, "prior_window": 150, "post_window": 150, "bootstrap": 0}

_BENEFIT, _UNTRIGGERED = {"hr": 0.6}, {"theta": 1}
_CLOCKS = {"entry_peak": 2, "dip": 0.5}
_BURSTS = {"event_rate": 0.003, "burst": 3}
_INDICATION = {"start_rate": 0.0012, "indicated_share": 0.3}
_HIGH_USERS = {"start_rate": 0.0001, "high_use_theta": 20}
_BY_AGE = {"bands": {"age": 1}}

# These meet the within-patient estimator's assumptions.
SOUND: dict[str, tuple[Changes, Changes, Changes]] = {
    "plain": (_UNTRIGGERED, {}, {}),
    "triggered": ({}, {}, {}),
    "triggered-benefit": (_BENEFIT, {}, {}),
    "delayed-harm": ({"hr": 1.5, "theta": 0.25}, {}, {}),
    "common-treatment": (_BENEFIT, {"start_rate": 0.0012}, {}),
    "two-clocks": (_BENEFIT, _CLOCKS | {"season": 0.3}, {}),
    "late-launch": ({}, _CLOCKS | {"start_rate": 0.001, "launch_day": 600}, {}),
    "small-strata": (_BENEFIT, {"sites": 300}, {"matching": {"exact": ["site"]}}),
    "covariate-trend": ({}, {"age_trend": 0.8, "age_on_treatment": 0.5}, {"matching": _BY_AGE}),
    "bursts": ({}, _BURSTS, {}),
    "bursts-same-day": ({"theta": 2}, _BURSTS | {"same_day_theta": 15}, {}),
    "death": (_BENEFIT | {"death_rate": 0.001, "death_hr": 4}, {}, {}),
    "death-after-events": ({"death_rate": 0.0006, "death_hr": 3}, {"death_after_event": 5}, {}),
    "palliative": (
        {"death_rate": 0.0008, "death_hr": 3},
        {"entry_peak": 1, "season": 0.2, "age_trend": 0.4, "age_on_treatment": 0.5}
        | {"burst": 2, "death_after_event": 3, "sites": 40},
        {"matching": {"exact": ["site"], **_BY_AGE}},
    ),
    "small-cohort": (_BENEFIT | {"patients": 500}, {}, {}),
    "stays": ({}, {"event_rate": 0.006, "stay": 21, "treated_stay": 7}, {"not_at_risk": {"during_events": True}}),
    "unlike-strata": (_UNTRIGGERED, {"unlike_strata": True}, {}),
    "recorded-indication": (
        {},
        _INDICATION | {"indication_recorded": True},
        {"matching": {"exact": ["z", "indicated"]}},
    ),
}
OTHERS: dict[str, tuple[Changes, Changes, Changes]] = {
    "hidden-indication": ({}, _INDICATION, {}),
    "high-users": (_UNTRIGGERED, _HIGH_USERS, {}),
    "high-users-long-washout": (_UNTRIGGERED, _HIGH_USERS, {"edt": {"gap_width": 40}}),
    "decline": (_UNTRIGGERED, {"decline_rate": 0.002}, {}),
}
