"""The named scenarios: the paper's 57, its Table S1, variations on its main one, and the hospital-like ones."""

import csv
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files
from typing import Any

from perr.design import Design
from perr.simulation import hospital_scenarios, remedy_scenarios
from perr.simulation.parameters import Parameters

EXTENDED, HOSPITAL, REMEDIES = "extended", "hospital", "remedies"
# The placebo test takes most of an analysis's time, and the paper's scenarios are about estimates, not verdicts.
_QUICK: dict[str, Any] = {"matching": {"exact": ["z"]}, "bootstrap": 0, "placebo_draws": 0}
# The published tables drop only the control on overshoot, although the paper's text drops the pair.
_PUBLISHED_DESIGN: dict[str, Any] = _QUICK | {"edt": {"overshoot": "drop_control"}}
_NUMBERS = ("hr", "delta", "beta0", "frailty_variance", "c0", "alpha1", "alpha2", "k1", "k2", "tau_min", "tau_max")
_LONG_FOLLOW_UP = {"tau_max": 900.0, "k1": 1.0, "k2": 1.0, "beta0": -5.0, "c0": -7.5}


@dataclass(frozen=True)
class Scenario:
    name: str
    parameters: Parameters
    design: Design
    published: dict[str, float] = field(default_factory=dict)
    cohorts_of: str | None = None  # The scenario whose cohorts it analyses with another design
    listed_in: str | None = None  # Its table, if its name does not begin with that

    @property
    def table(self) -> str:
        return self.listed_in or self.name.partition("/")[0]


def custom_scenario() -> Scenario:
    """What a user's own parameters start from: the service's default design, matched on `z`."""
    return Scenario("custom", Parameters(), Design.model_validate(_QUICK))


@cache
def scenarios() -> dict[str, Scenario]:
    rows = csv.DictReader(files(__package__).joinpath("published_tables.csv").read_text().splitlines())
    published = [_published_scenario(row) for row in rows]
    main = [scenario for scenario in published if scenario.table == "T3"]
    every = [*published, *map(_with_true_edt, main), *_extended(main[0]), *_hospital(), *_remedies()]
    return {scenario.name: scenario for scenario in every}


@cache
def tables() -> dict[str, list[Scenario]]:
    grouped: dict[str, list[Scenario]] = {}
    for scenario in scenarios().values():
        grouped.setdefault(scenario.table, []).append(scenario)
    published = [scenario for scenario in scenarios().values() if scenario.published]
    # Tables 2 and 3 report on the same simulations.
    return {"all": published, "T2": grouped["T3"], **grouped}


def overridden(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return base | {
        name: overridden(base[name], value) if isinstance(value, dict) and isinstance(base.get(name), dict) else value
        for name, value in changes.items()
    }


def _published_scenario(row: dict[str, str]) -> Scenario:
    name, first, second = row.pop("scenario"), float(row.pop("theta_first")), float(row.pop("theta_second"))
    parameters = Parameters.model_validate(
        {column: float(row.pop(column)) for column in _NUMBERS}
        | {"theta": first, "theta_second": None if second == first else second, "confounder": row.pop("confounder")}
    )
    published = {column: float(value) for column, value in row.items() if value}
    bootstrap = 200 if "original_coverage" in published else 0
    return Scenario(name, parameters, Design.model_validate(_PUBLISHED_DESIGN | {"bootstrap": bootstrap}), published)


def _with_true_edt(scenario: Scenario) -> Scenario:
    """Table S1. The correction takes one θ, so two are averaged, which gives the same whole shift."""
    p = scenario.parameters
    edt = scenario.design.edt.model_copy(update={"delta": p.delta, "theta": (p.theta + p.later_theta) / 2})
    return Scenario(scenario.name.replace("T3", "S1"), p, scenario.design.model_copy(update={"edt": edt}))


def _hospital() -> list[Scenario]:
    return [
        Scenario(
            f"{HOSPITAL}/{name}",
            Parameters.model_validate(hospital_scenarios.BASE | parameters | {"hospital": hospital}),
            Design.model_validate(overridden(hospital_scenarios.BASE_DESIGN, design)),
        )
        for name, (parameters, hospital, design) in (hospital_scenarios.SOUND | hospital_scenarios.OTHERS).items()
    ]


def _remedies() -> list[Scenario]:
    return [
        Scenario(
            f"{HOSPITAL}/{name}/{remedy}".rstrip("/"),
            Parameters.model_validate(
                hospital_scenarios.BASE | parameters | {"hospital": remedy_scenarios.HOSPITAL | hospital}
            ),
            Design.model_validate(overridden(hospital_scenarios.BASE_DESIGN, design)),
            cohorts_of=f"{HOSPITAL}/{name}",
            listed_in=REMEDIES,
        )
        for name, (parameters, hospital, designs) in remedy_scenarios.SCENARIOS.items()
        for remedy, design in (remedy_scenarios.BASE_ALONE | designs).items()
    ]


def _extended(base: Scenario) -> list[Scenario]:
    variations: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "whole-days": ({"whole_days": True}, {}),
        "staggered": ({"entry_spread": 200.0}, {}),
        "widely-staggered": ({"entry_spread": 1000.0}, {}),
        "staggered-since-entry": ({"entry_spread": 1000.0}, {"time_scale": "since_entry"}),
        "long-follow-up": (_LONG_FOLLOW_UP, {"prior_window": 150.0, "post_window": 150.0}),
        "death": ({"death_rate": 0.001}, {}),
        "death-on-treatment": ({"death_rate": 0.001, "death_hr": 4.0}, {}),
    }
    return [
        replace(
            base,
            name=f"{EXTENDED}/{name}/d{delta:g}/t{theta:g}",
            parameters=base.parameters.model_copy(update=parameters | {"delta": delta, "theta": theta}),
            design=base.design.model_copy(update=design),
            published={},
        )
        for name, (parameters, design) in variations.items()
        for delta, theta in ((0.0, 1.0), (30.0, 0.25), (30.0, 4.0))
    ]
