"""The design's common fields as flags, which outrank a `--design` file."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from perr.design import Design


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="Design", show_default=False)


MatchOn = Annotated[list[str] | None, _flag("--match-on", "NAMES", "Covariates that must be equal, as in sex,ward.")]
Band = Annotated[list[str] | None, _flag("--band", "NAME=WIDTH", "A number to match on in bands, as in age=5.")]
Ratio = Annotated[int | None, _flag("--ratio", "N", "Controls for each treated patient.")]
Window = Annotated[str | None, _flag("--window", "TIME", "The longest prior and post period, or none.")]
PriorWindow = Annotated[str | None, _flag("--prior-window", "TIME", "The longest prior period. Outranks --window.")]
PostWindow = Annotated[str | None, _flag("--post-window", "TIME", "The longest post period. Outranks --window.")]
Gaps = Annotated[int | None, _flag("--gaps", "N", "Gaps before treatment, which together are the washout.")]
GapWidth = Annotated[float | None, _flag("--gap-width", "TIME", "The width of each gap.")]
Stays = Annotated[bool | None, _flag("--stays/--no-stays", "", "Whether no event can happen until the last has ended.")]
Subgroup = Annotated[list[str] | None, _flag("--subgroup", "NAMES", "Repeat it in their levels, as in sex,age=10.")]
Adjust = Annotated[list[str] | None, _flag("--adjust", "NAMES", "More covariates for the within-patient estimate.")]
Headline = Annotated[str | None, _flag("--headline", "WHICH", "paper or within_patient.")]
TreatmentName = Annotated[str | None, _flag("--treatment-name", "TEXT", "For the sentences, such as 'home care'.")]
OutcomeName = Annotated[str | None, _flag("--outcome-name", "TEXT", "Likewise, such as 'ED visits'.")]
CompareWith = Annotated[str | None, _flag("--compare-with", "WHOM", "untreated or comparator.")]
Comparator = Annotated[bool | None, _flag("--comparator", "", "Short for --compare-with comparator.")]
ComparatorName = Annotated[str | None, _flag("--comparator-name", "TEXT", "For the sentences, such as furosemide.")]
OnTreatment = Annotated[
    bool | None, _flag("--on-treatment/--no-on-treatment", "", "Whether follow-up ends with treatment.")
]
Grace = Annotated[float | None, _flag("--grace", "TIME", "End follow-up this long after treatment ends.")]
Signal = Annotated[list[str] | None, _flag("--signal", "NAMES", "Streams that may bring on treatment.")]
UntreatedShare = Annotated[
    float | None, _flag("--untreated-share", "SHARE", "Of the never-treated, if sampled, as in 0.1.")
]
Amount = Annotated[str | None, _flag("--amount", "WHICH", "Also analyse amounts: given, days or none.")]
AmountName = Annotated[str | None, _flag("--amount-name", "TEXT", "For the sentences, such as 'cost in euros'.")]
Outcome = Annotated[str | None, _flag("--outcome", "NAME", "The stream to analyse in place of the events.")]
OtherOutcome = Annotated[
    list[str] | None, _flag("--other-outcome", "NAMES", "More streams, with any amount, as in falls,stays=days.")
]
NegativeControl = Annotated[
    list[str] | None, _flag("--negative-control", "NAMES", "Streams that the treatment cannot affect.")
]
TimeUnit = Annotated[str | None, _flag("--time-unit", "UNIT", "Of numeric times: hours, days, weeks, months or years.")]
Sensitivity = Annotated[bool | None, _flag("--sensitivity/--no-sensitivity", "", "Whether to try other designs too.")]
Seed = Annotated[int | None, _flag("--seed", "N", "For everything that is random.")]

# Where two flags set one field, the later here wins.
_FIELDS = {
    "match_on": ["matching.exact"],
    "band": ["matching.bands"],
    "ratio": ["matching.ratio"],
    "window": ["prior_window", "post_window"],
    "gaps": ["edt.gaps"],
    "gap_width": ["edt.gap_width"],
    "stays": ["not_at_risk.during_events"],
    "subgroup": ["subgroups"],
    "adjust": ["within_patient.adjust"],
    "comparator": ["compare_with"],
    "on_treatment": ["on_treatment"],
    "grace": ["on_treatment.grace"],
    "signal": ["within_patient.signals"],
    "untreated_share": ["within_patient.untreated_share"],
    "other_outcome": ["other_outcomes"],
    "negative_control": ["negative_controls"],
    **{
        name: [name]
        for name in (
            *("prior_window", "post_window", "headline", "treatment_name", "outcome_name", "time_unit"),
            *("sensitivity", "seed", "compare_with", "comparator_name", "amount", "amount_name", "outcome"),
        )
    },
}


@dataclass
class DesignFlags:
    """`given` has each flag's value by its parameter's name, and None where it was left out."""

    given: dict[str, Any]
    _flag_of: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, context: typer.Context) -> "DesignFlags":
        given = {name: context.params[name] for name in _FIELDS}
        # The parser gives a flag that may be repeated as a tuple, which is empty if it was left out.
        return cls(
            {name: (list(value) or None) if isinstance(value, tuple | list) else value for name, value in given.items()}
        )

    def applied_to(self, written: dict[str, Any]) -> "Design":
        from perr.design import Design
        from perr.json_input import validated

        if self.given["on_treatment"] is False and self.given["grace"] is not None:
            raise typer.BadParameter("cannot go with --no-on-treatment", param_hint="--grace")
        if self.given["comparator"] and self.given["compare_with"] not in (None, "comparator"):
            raise typer.BadParameter("contradicts --compare-with; give one", param_hint="--comparator")
        design = {key: dict(value) if isinstance(value, dict) else value for key, value in written.items()}
        for name, paths in _FIELDS.items():
            for path in paths if self.given[name] is not None else ():
                self._flag_of[f"design.{path}"] = flag = f"--{name.replace('_', '-')}"
                _put(design, path, _value(name, flag, self.given[name], written))
        self._free_covariates(design)
        self._band_subgroups(design)
        if self.given["headline"] and design["headline"] == "within_patient" and design.get("within_patient") is None:
            design.pop("within_patient", None)
        with self.named_in_errors():
            return validated(Design, design, "design")

    def _band_subgroups(self, design: dict[str, Any]) -> None:
        """`--subgroup age=10` also gives its bands. Of the file's, those stay whose subgroups do."""
        from perr.cohort.names import covariate_name

        if self.given["subgroup"] is None or not isinstance(written := design.get("subgroup_bands", {}), dict):
            return
        given = [each.rpartition("=") if "=" in each else (each, "", "") for each in design["subgroups"]]
        design["subgroups"] = [name.strip() for name, _, _ in given]
        bands = {
            name.strip(): _number(width, "--subgroup", "a width, as in age=10") for name, sign, width in given if sign
        }
        unbanded = {covariate_name(name) for name, sign, _ in given if not sign}
        design["subgroup_bands"] = {name: written[name] for name in written if covariate_name(name) in unbanded} | bands
        self._flag_of |= {f"design.subgroup_bands.{name}": "--subgroup" for name in bands}

    def _free_covariates(self, design: dict[str, Any]) -> None:
        """A covariate is matched exactly or in bands, so a flag that names it takes it from the file's other list."""
        from perr.cohort.names import covariate_name

        matching = design.get("matching")
        if not isinstance(matching, dict) or (self.given["match_on"] is None) == (self.given["band"] is None):
            return
        own, other = ("exact", "bands") if self.given["band"] is None else ("bands", "exact")
        taken, listed = set(map(covariate_name, matching[own])), matching.get(other)
        if isinstance(listed, list | dict):
            kept = [name for name in listed if covariate_name(str(name)) not in taken]
            matching[other] = {name: listed[name] for name in kept} if isinstance(listed, dict) else kept

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """An error in a field that a flag set points at the flag."""
        from perr.errors import InvalidInputError

        try:
            yield
        except InvalidInputError as error:
            for problem in error.problems:
                for path, flag in reversed(self._flag_of.items()):
                    if problem.where == path or problem.where.startswith((f"{path}.", f"{path}[")):
                        problem.where = flag
            raise


def _put(design: dict[str, Any], path: str, value: object) -> None:
    section, _, name = path.rpartition(".")
    if section and design.get(section) is None:
        design[section] = {}
    if isinstance(within := design[section] if section else design, dict):  # Else validation refuses the section.
        within[name] = value


def _value(name: str, flag: str, given: Any, written: dict[str, Any]) -> object:
    if name == "band":
        return _bands(_listed(given))
    if name == "other_outcome":
        return [_outcome(each) for each in _listed(given)]
    if isinstance(given, list):
        return _listed(given)
    if name.endswith("window"):
        return None if given.lower() == "none" else _number(given, flag, "a number, or none")
    if name in ("sensitivity", "on_treatment"):
        return copy(written.get(name) or {}) if given else None
    if name == "comparator":
        return "comparator"
    if name == "amount" and given.lower() == "none":
        return None
    return given.replace("-", "_") if name == "headline" else given


def _listed(given: list[str]) -> list[str]:
    return [name.strip() for each in given for name in each.split(",") if name.strip()]


def _outcome(given: str) -> dict[str, str]:
    name, sign, amount = given.rpartition("=")
    return {"name": name.strip(), "amount": amount.strip()} if sign else {"name": given}


def _bands(given: list[str]) -> dict[str, float]:
    bands = {}
    for name, _, width in (each.rpartition("=") for each in given):
        if not name.strip() or name.strip() in bands:
            raise typer.BadParameter("give each name once, with its width, as in age=5", param_hint="--band")
        bands[name.strip()] = _number(width, "--band", "a name and a width, as in age=5")
    return bands


def _number(text: str, flag: str, wanted: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise typer.BadParameter(f"give {wanted}", param_hint=flag) from None
