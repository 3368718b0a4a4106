"""An extract as selections from tables, whether the user named the tables or OMOP did."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from perr.cohort.names import EVENTS, covariate_name
from perr.errors import printable
from perr.inputs.extracts.lists import entries
from perr.inputs.extracts.names import find_name
from perr.inputs.extracts.selection import Link, Selection, Settings
from perr.inputs.extracts.spec import Extract
from perr.inputs.extracts.where.spec import ChosenRows, Linked, as_list

# A part is the pooled rows of its selections. Its settings, but for `within`, are the same in all.
Part = list[Selection]
ConceptNames = Callable[[Collection[int]], Mapping[int, str]]

_TIME_FIELDS = ("birth_date", "birth_year", "death_time", "entry", "exit", "time", "end")
NUMBER_FIELDS = ("days", "amount", "count")


@dataclass(frozen=True)
class Plan:
    patients: Part
    deaths: Part
    population: Part
    observation: Part
    exclude: Part
    covariates: dict[str, Part]
    treatment: Part
    comparator: Part
    streams: dict[str, Part]  # With the events
    concept_names: ConceptNames | None = None  # Only OMOP has them.
    overlooked: Part = field(default_factory=list)  # Rows that the extract may have meant, and does not choose

    @property
    def is_omop(self) -> bool:
        return self.concept_names is not None

    @property
    def treatments(self) -> dict[str, Part]:
        return {name: part for name, part in (("treatment", self.treatment), ("comparator", self.comparator)) if part}

    @property
    def main_parts(self) -> list[Part]:
        """The treatments and the streams."""
        return [*self.treatments.values(), *self.streams.values()]

    @property
    def history_parts(self) -> list[Part]:
        return [self.exclude, *self.covariates.values()]

    @property
    def selections(self) -> list[Selection]:
        """Without the linked tables."""
        parts = (self.patients, self.population, self.observation, self.deaths, *self.main_parts, *self.history_parts)
        return [selection for part in (*parts, self.overlooked) for selection in part]


def settings_of(part: Part) -> Settings:
    return part[0].settings if part else Settings()


def part_path(part: Part) -> str:
    """Where the extract has the part, without the place in its list or OMOP's field."""
    path = part[0].path()
    return (path if part[0].concepts is None else path.rpartition(".")[0]).removesuffix("[0]")


def named_parts(path: str, given: Mapping[str, Any] | None, part_of: Callable[[str, Any], Part]) -> dict[str, Part]:
    """The streams or the covariates, by the names that they get in the cohort."""
    return {covariate_name(name): part_of(f"{path}.{printable(name)}", part) for name, part in (given or {}).items()}


def plan_of(extract: Extract) -> Plan:
    simple = ("patients", "deaths", "population", "observation", "exclude", "treatment", "comparator")
    return Plan(
        **{name: _part(name, getattr(extract, name)) for name in simple},  # type: ignore[arg-type]
        covariates=named_parts("covariates", extract.covariates, _part),
        streams={EVENTS: _part("events", extract.events), **named_parts("streams", extract.streams, _part)},
    )


def _part(name: str, given: Any) -> Part:
    def columns(entry: object, fields: tuple[str, ...]) -> dict[str, str]:
        return {field: column for field in fields if (column := getattr(entry, field, None)) is not None}

    return [
        _selection(
            path,
            entry,
            entry.id,
            [entry.id],
            times=columns(entry, _TIME_FIELDS),
            numbers=columns(entry, NUMBER_FIELDS),
            covariates=getattr(entry, "covariates", ()),
            settings=(settings := Settings.of(entry)),
            needs="all rows" if name == "patients" else "first and last" if settings.span else "passing rows",
        )
        for path, entry in entries(name, given)
    ]


def _selection(path: str, rows: ChosenRows, id: str, id_names: Sequence[str], **more: Any) -> Selection:
    """`id_names` are the names that patients' ids have in this table and in those that lead to it."""
    links = [_link(own_path, other, id_names) for own_path, other in entries(f"{path}.linked", rows.linked)]
    return Selection(path, rows.table, id, where=rows.where or {}, any_of=rows.any_of or (), links=links, **more)


def _link(path: str, other: Linked, id_names: Sequence[str]) -> Link:
    column, on = as_list(other.on)[0], as_list(other.on)[-1]
    if other.id:
        return Link(column, _selection(path, other, on, [other.id, *id_names], is_linked=True, patient=other.id))
    if find_name(column, id_names[:1]):  # It links on the patient.
        return Link(column, _selection(path, other, on, [on, *id_names], is_linked=True, maybe_patient=[on]))
    names = [name for name in id_names if not find_name(name, [on])]
    return Link(column, _selection(path, other, on, names, is_linked=True, maybe_patient=names))
