"""The design of an analysis: every choice the user can make, with its default."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from perr.json_input import validated


def _whole_float_as_int(value: object) -> object:
    # R and JavaScript clients cannot tell 5 from 5.0.
    return int(value) if isinstance(value, float) and value.is_integer() else value


Duration = Annotated[float, Field(ge=1e-9, le=1e15)]
DurationOrZero = Annotated[float, Field(ge=0, le=1e15)]
Whole = BeforeValidator(_whole_float_as_int)
CovariateName = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00]*$")]
StreamName = CovariateName
IndexDay = Literal["prior", "post"]
Amount = Literal["given", "days"]
Ties = Literal["breslow", "efron"]
Approach = Literal["paper", "within_patient"]
TimeUnit = Literal["hours", "days", "weeks", "months", "years"]
Name = Annotated[str, Field(min_length=1, max_length=100, pattern=r"^[^\x00]*[^\x00\s][^\x00]*$")]

DAYS_IN: dict[TimeUnit, float] = {"hours": 1 / 24, "days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}
DEFAULT_GAP_DAYS = 10


class Options(BaseModel):
    """Input that refuses unknown fields, NaN, and values of the wrong type."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True, frozen=True)


class MatchingDesign(Options):
    exact: list[CovariateName] = Field(default=[], max_length=200, description="Covariates that must be equal")
    bands: dict[CovariateName, Duration] = Field(
        default={}, max_length=200, description="Numeric covariates that must share a band, with its width"
    )
    ratio: Annotated[int, Field(ge=1, description="Controls for each treated patient"), Whole] = 1
    use_given_sets: bool = Field(default=False, description="Take the sets from the cohort's `match_set`")
    repeats: Annotated[int, Field(ge=1, description="Matchings to try, to show their spread"), Whole] = 1

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys([*self.exact, *self.bands]))

    @model_validator(mode="after")
    def _choices_agree(self) -> Self:
        if both := sorted(set(self.exact) & set(self.bands)):
            raise ValueError(f"{', '.join(both)} is in both `exact` and `bands`; keep one")
        if self.use_given_sets and self.repeats > 1:
            raise ValueError("given sets cannot be redrawn; drop `repeats` or `use_given_sets`")
        return self


class EdtDesign(Options):
    gaps: Annotated[int, Field(ge=1, description="M: sub-periods tested before the index"), Whole] = 5
    gap_width: Duration = Field(default=DEFAULT_GAP_DAYS, description="By default 10 days, put into `time_unit`")
    alpha: float = Field(default=0.05, ge=1e-12, lt=1, description="Level of each gap's two-sided test")
    delta: DurationOrZero | None = Field(
        default=None,
        description="δ, if known: how long an event affects treatment. 0 turns the correction off",
    )
    theta: Annotated[float, Field(ge=1e-6, le=1e6)] | None = Field(
        default=None, description="θ, if known: the factor by which it does. Needs `delta`"
    )
    overshoot: Literal["drop_pair", "drop_control"] = Field(
        default="drop_pair",
        description="Whether a treated patient goes when the correction drops every control",
    )

    @model_validator(mode="after")
    def _theta_has_delta(self) -> Self:
        if self.theta is not None and self.delta is None:
            raise ValueError("`theta` needs `delta`, the time for which it holds")
        return self


class RiskSetDesign(Options):
    washout: DurationOrZero | None = Field(
        default=None, description="Time skipped before the index; by default gaps × gap_width"
    )
    step: Duration = Field(default=1, description="The length of one day of the grid, in the cohort's unit")


class WithinPatientDesign(Options):
    adjust: list[CovariateName] = Field(
        default=[], max_length=200, description="Covariates of the start model, beside those in `matching.bands`"
    )
    step: Duration | None = Field(
        default=None, description="The length of one day of the grid; by default `risk_set.step`, or else one day"
    )
    comparators: Annotated[int, Field(ge=1, le=1000), Whole] | None = Field(
        default=None, description="Comparators to sample for each treated patient; null keeps up to 10 million rows"
    )
    signals: list[StreamName] = Field(
        default=[], max_length=10, description="Streams that may show a worsening or bring on treatment"
    )
    untreated_share: Annotated[float, Field(ge=1e-6, le=1)] | None = Field(
        default=None, description="The share of the never-treated that the cohort holds, if they were sampled"
    )


class OnTreatmentDesign(Options):
    grace: DurationOrZero = Field(default=0, description="Follow-up goes on for this long after treatment ends")


class NotAtRiskDesign(Options):
    """Each event begins a pause, in which the patient cannot have another."""

    during_events: bool = Field(default=False, description="The pause lasts until the event's end")
    after_events: DurationOrZero = Field(default=0, description="And for this long after that")

    @property
    def has_pauses(self) -> bool:
        return self.during_events or self.after_events > 0


class OutcomeDesign(Options):
    """A stream to analyse beside the main outcome."""

    name: StreamName
    not_at_risk: NotAtRiskDesign | None = Field(
        default=None, description="null takes the design's, with `during_events` only if the stream has ends"
    )
    amount: Amount | None = None
    amount_name: Name | None = None


def _as_object(entry: object) -> object:
    return {"name": entry} if isinstance(entry, str) else entry


OutcomeEntry = Annotated[OutcomeDesign, BeforeValidator(_as_object, json_schema_input_type=StreamName | OutcomeDesign)]


class SensitivityDesign(Options):
    """The values to try. A list left out is derived from the main design; an empty one is skipped."""

    gap_widths: list[Duration] | None = Field(default=None, max_length=8)
    deltas: list[DurationOrZero] | None = Field(default=None, max_length=8)
    windows: list[Duration | None] | None = Field(
        default=None, max_length=6, description="Each is both the prior and the post window; null is no limit"
    )
    index_days: list[IndexDay] = Field(default=["prior", "post"], min_length=1, max_length=2)
    washouts: list[DurationOrZero] | None = Field(default=None, max_length=8)


class _RefusesAsPerr(type(Options)):  # type: ignore[misc]
    """Calling the class raises perr's own error. An `__init__` would also catch those of an enclosing model."""

    def __call__(cls, **fields: object) -> object:
        return validated(cls, fields, cls.__name__.lower())


class Design(Options, metaclass=_RefusesAsPerr):
    """Every choice in an analysis. Each field is optional, and durations are in the cohort's unit.

    Parameters:
        matching: What to match on, as in `{"exact": ["sex"], "bands": {"age": 5}}`.
        prior_window, post_window: The longest periods before and after treatment starts.
        edt: The gaps in which to look for event-dependent treatment, as in `{"gaps": 6, "gap_width": 7}`.
        headline: `paper` or `within_patient`: the estimate that `headline` and `verdict` are about.
        not_at_risk: Time after an event in which there can be no other, as in `{"during_events": True}`.
        subgroups: Covariates within each of whose levels both estimates are repeated.
        subgroup_bands: The width of the levels of those that are numbers, as in `{"age": 10}`.
        compare_with: `untreated`, or `comparator` for the patients who start another treatment.
        on_treatment: Ends follow-up when treatment ends, as in `{"grace": 30}`.
        other_outcomes, negative_controls: More of the cohort's streams to analyse, by name.
        within_patient: Among its options, the streams that bring on treatment, as in `{"signals": ["discharges"]}`.
        seed: For everything that is random.

    The manual's page on the design has every field.

    Raises:
        InvalidInputError: With the place and the cause of each fault.

    Example:
        >>> design = perr.Design(matching={"exact": ["sex"]}, prior_window=150, post_window=150)
        >>> design.edt.gaps
        5
    """

    model_config = ConfigDict(json_schema_extra={"description": "Durations are in the cohort's unit: days, for dates."})

    matching: MatchingDesign = MatchingDesign()
    prior_window: Duration | None = Field(default=None, description="Longest prior period; null is no limit")
    post_window: Duration | None = Field(default=None, description="Longest post period; null is no limit")
    time_scale: Literal["as_given", "since_entry"] = "as_given"
    index_day: IndexDay = Field(default="prior", description="The period that gets an event at the index")
    edt: EdtDesign = EdtDesign()
    risk_set: RiskSetDesign | None = Field(default=RiskSetDesign(), description="null skips this estimator")
    sensitivity: SensitivityDesign | None = Field(default=None, description="`{}` asks for the default grid")
    ties: Ties = "breslow"
    confidence_level: float = Field(default=0.95, ge=0.5, le=0.999999)
    bootstrap: Annotated[int, Field(ge=0, description="Replicates for the original PERR"), Whole] = 200
    seed: Annotated[int, Field(ge=0, lt=2**53), Whole] = 0
    headline: Approach = Field(default="paper", description="The estimate that `headline` and `verdict` are about")
    within_patient: WithinPatientDesign | None = Field(
        default=WithinPatientDesign(), description="null skips this estimator"
    )
    placebo_draws: Annotated[int, Field(ge=0, description="0 skips the placebo test and the rematchings"), Whole] = 40
    not_at_risk: NotAtRiskDesign = NotAtRiskDesign()
    subgroups: list[CovariateName] = Field(
        default=[], max_length=20, description="Covariates within each of whose levels the analysis is repeated"
    )
    subgroup_bands: dict[CovariateName, Duration] = Field(
        default={},
        max_length=20,
        description="A numeric subgroup's bands; by default its `matching.bands`",
    )
    time_unit: TimeUnit | None = Field(default=None, description="The unit of numeric times; null is taken as days")
    treatment_name: Name | None = Field(default=None, description="For the sentences, such as `palliative care`")
    outcome_name: Name | None = Field(default=None, description="For the sentences, such as `ED visits`")
    compare_with: Literal["untreated", "comparator"] = Field(
        default="untreated", description="`comparator` compares with the new users of the comparator treatment"
    )
    comparator_name: Name | None = Field(default=None, description="For the sentences, such as `furosemide`")
    on_treatment: OnTreatmentDesign | None = Field(
        default=None, description="Ends follow-up when treatment ends; null counts the treated as treated for ever"
    )
    amount: Amount | None = Field(
        default=None, description="Also analyse the events' amounts, or the days from each event to its end"
    )
    amount_name: Name | None = Field(default=None, description="For the sentences, such as `cost in euros`")
    outcome: StreamName | None = Field(default=None, description="The stream to analyse in place of the events")
    other_outcomes: list[OutcomeEntry] = Field(
        default=[], max_length=20, description="Streams to analyse too, with the same patients and matched sets"
    )
    negative_controls: list[OutcomeEntry] = Field(
        default=[], max_length=100, description="Streams that the treatment cannot affect, which show any bias"
    )

    @property
    def has_comparator(self) -> bool:
        return self.compare_with == "comparator"

    @property
    def signals(self) -> list[str]:
        return self.within_patient.signals if self.within_patient else []

    @property
    def day(self) -> float:
        """One day, in the cohort's unit."""
        return 1 / DAYS_IN[self.time_unit or "days"]

    @property
    def covariates(self) -> list[str]:
        """Every covariate that the design names."""
        return [*self.matching.variables, *(self.within_patient.adjust if self.within_patient else []), *self.subgroups]

    @property
    def within_patient_step(self) -> float:
        own = self.within_patient.step if self.within_patient else None
        return own or (self.risk_set.step if self.risk_set else self.day)

    @model_validator(mode="after")
    def _headline_is_estimated(self) -> Self:
        if self.headline == "within_patient" and self.within_patient is None:
            raise ValueError("`headline` is `within_patient`, so `within_patient` must not be null")
        if self.within_patient is None and (self.amount or any(each.amount for each in self.other_outcomes)):
            raise ValueError("`amount` is estimated within patients, so `within_patient` must not be null")
        return self

    @model_validator(mode="after")
    def _defaults_in_time_unit(self) -> Self:
        """Filled in here, since a stored design no longer shows which values were left out."""
        for section, name in (("edt", "gap_width"), ("risk_set", "step")):
            options = getattr(self, section)
            if self.day != 1 and options is not None and name not in options.model_fields_set:
                self.__dict__[section] = options.model_copy(update={name: getattr(options, name) * self.day})
        return self
