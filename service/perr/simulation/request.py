"""What a user asks of a study, and the scenarios that it comes to."""

from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_serializer, model_validator

from perr.cohort.names import EVENTS
from perr.design import Design, Options, Whole
from perr.errors import InvalidInputError, Problem
from perr.limits import Limits
from perr.method.design_checks import CovariateKinds, check_design, outcome_of
from perr.simulation.parameters import Hospital, Parameters, check_parameters
from perr.simulation.scenarios import HOSPITAL, Scenario, custom_scenario, overridden, scenarios, tables


class StudyRequest(Options):
    """Name a scenario or a table, or neither to start from the paper's main scenario without EDT."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"parameters": {"patients": 800, "hr": 0.7, "delta": 30, "theta": 4}, "replicates": 20},
                {"scenario": "T3/d30/t4", "replicates": 20},
            ]
        }
    )

    scenario: str | None = Field(default=None, max_length=100, description="Such as `T3/d30/t4` or `hospital/death`")
    table: str | None = Field(
        default=None, max_length=100, description="T1 to T3, S1 to S11, `all`, `extended`, `hospital` or `remedies`"
    )
    parameters: Parameters | None = Field(default=None, description="The fields given replace the scenario's")
    design: Design | None = Field(default=None, description="The fields given replace the scenario's")
    replicates: Annotated[int, Field(ge=1), Whole] = 1000
    seed: Annotated[int, Field(ge=0, lt=2**53), Whole] = 0

    @field_serializer("parameters", "design")
    def _only_what_was_given(self, overrides: BaseModel | None) -> dict[str, Any] | None:
        # Filled-in defaults would come back from storage as overrides.
        return None if overrides is None else overrides.model_dump(exclude_unset=True)

    @model_validator(mode="after")
    def _one_starting_point(self) -> Self:
        if self.scenario is not None and self.table is not None:
            raise ValueError("give `scenario` or `table`, not both")
        return self

    def scenarios(self) -> list[Scenario]:
        return [self._override(scenario) for scenario in self._named()]

    def _named(self) -> list[Scenario]:
        if self.table is not None:
            if self.table not in tables():
                raise InvalidInputError([Problem(where="table", detail=f"Must be one of: {', '.join(tables())}.")])
            return tables()[self.table]
        if self.scenario is None:
            return [custom_scenario()]
        named = scenarios().get(self.scenario) or scenarios().get(f"{HOSPITAL}/{self.scenario}")
        if named is None:
            detail = (
                "No scenario has this name. Names look like T3/d30/t4 or hospital/death; `perr study --list` has all."
            )
            raise InvalidInputError([Problem(where="scenario", detail=detail)])
        return [named]

    def _override(self, scenario: Scenario) -> Scenario:
        if self.parameters is None and self.design is None:
            return scenario
        given = self.model_dump()
        parameters = Parameters.model_validate(overridden(scenario.parameters.model_dump(), given["parameters"] or {}))
        try:
            design = Design.model_validate(overridden(scenario.design.model_dump(), given["design"] or {}))
        except ValidationError as error:
            detail = f"Does not combine with the design of {scenario.name}: {error.errors()[0]['msg']}."
            raise InvalidInputError([Problem(where="design", detail=detail)]) from None
        return replace(scenario, parameters=parameters, design=design, published={})


def check_study(request: StudyRequest, limits: Limits) -> None:
    if request.replicates > limits.max_replicates:
        raise InvalidInputError([Problem(where="replicates", detail=f"Must be at most {limits.max_replicates:,}.")])
    for scenario in request.scenarios():
        check_parameters(scenario.parameters, limits)
        design, hospital = scenario.design, scenario.parameters.hospital or Hospital()
        covariates: CovariateKinds = dict.fromkeys(scenario.parameters.covariates, "number")
        check_design(design, covariates=covariates, streams=[EVENTS, *hospital.streams], limits=limits)
        unusable = {
            "matching.use_given_sets": (design.matching.use_given_sets, "Simulated cohorts have no given sets."),
            "matching.repeats": (design.matching.repeats > 1, "A study matches each cohort once."),
            "sensitivity": (design.sensitivity is not None, "A study reports no sensitivity grid."),
            "subgroups": (bool(design.subgroups), "A study reports no subgroups."),
            "outcome": (outcome_of(design) != EVENTS, "A study knows the truth only of the events."),
            "other_outcomes": (bool(design.other_outcomes), "A study reports no other outcomes."),
            "time_unit": (design.day != 1, "Simulated times are days."),
            "not_at_risk.during_events": (
                design.not_at_risk.during_events and not hospital.stay,
                "Simulated events have ends only with `parameters.hospital.stay`.",
            ),
            "compare_with": (
                design.has_comparator and not hospital.comparator_rate,
                "Simulated patients take a comparator only with `parameters.hospital.comparator_rate`.",
            ),
            "on_treatment": (
                design.on_treatment is not None and not hospital.stop_rate,
                "Simulated treatments end only with `parameters.hospital.stop_rate`.",
            ),
            "amount": (
                design.amount == "days" or (design.amount == "given" and not hospital.amount_mean),
                "A study knows the truth only of `given` amounts, which need `parameters.hospital.amount_mean`.",
            ),
            "seed": (design.seed != 0, "Each replicate has its own; set the study's `seed` instead."),
        }
        if problems := [Problem(where=f"design.{name}", detail=why) for name, (bad, why) in unusable.items() if bad]:
            raise InvalidInputError(problems)
