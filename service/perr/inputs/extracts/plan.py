"""An extract as selections from tables, whether the user named the tables or OMOP did."""

from dataclasses import dataclass, field
from typing import Any

from perr.inputs.extracts.selection import Selection
from perr.inputs.extracts.spec import Extract, TablePart


@dataclass(frozen=True)
class Plan:
    """Where a part has several selections, their rows are pooled."""

    patients: Selection
    treatment: list[Selection]
    events: list[Selection]
    observation: list[Selection] = field(default_factory=list)
    population: list[Selection] = field(default_factory=list)
    deaths: list[Selection] = field(default_factory=list)
    span: bool = False
    join_within: float = 0
    from_first_row: bool = False
    is_omop: bool = False

    @property
    def selections(self) -> list[Selection]:
        return [self.patients, *self.population, *self.observation, *self.deaths, *self.treatment, *self.events]


def plan_of(extract: Extract) -> Plan:
    def selected(name: str, *times: str, **more: Any) -> list[Selection]:
        part: TablePart | None = getattr(extract, name)
        if part is None:
            return []
        columns = {time: getattr(part, time) for time in times if getattr(part, time) is not None}
        return [Selection(name, part.table, part.id, columns, where=part.where or {}, **more)]

    assert extract.patients is not None
    observation, population = extract.observation, extract.population
    span = bool(observation and observation.span)
    covariates = extract.patients.covariates
    return Plan(
        patients=selected("patients", "birth_date", "death_time", covariates=covariates, needs="all rows")[0],
        treatment=selected("treatment", "time"),
        events=selected("events", "time", "end"),
        observation=selected("observation", "entry", "exit", needs="first and last" if span else "passing rows"),
        population=selected("population", "time"),
        span=span,
        join_within=observation.join_within if observation else 0,
        from_first_row=bool(population and population.from_first_row),
    )
