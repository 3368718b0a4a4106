"""The parameters of a simulated cohort, named as in the paper's supplement S3.1 where it has them."""

from typing import Annotated, Literal

from pydantic import Field

from perr.design import Options, Whole
from perr.errors import InvalidInputError, Problem
from perr.limits import Limits

Ratio = Annotated[float, Field(ge=1e-3, le=1e3)]
LogRate = Annotated[float, Field(ge=-50, le=10)]
Coefficient = Annotated[float, Field(ge=-10, le=10)]
Shape = Annotated[float, Field(ge=0.2, le=5)]
Probability = Annotated[float, Field(ge=0, le=1)]
Days = Annotated[float, Field(ge=0, le=1e5)]
_OF_THE_PAPER_ALONE = ("theta_second", "beta0", "c0", "k1", "k2", "confounder", "x_shape", "epsilon_sd")
DIAGNOSES, VISITS = "diagnoses", "visits"
# Each of these fields of `hospital` acts only where one of those after it is above 0.
_NEEDS = {
    **dict.fromkeys(("decline_frailty", "recovery_rate"), ("decline_rate",)),
    **dict.fromkeys(("decline_deaths", "decline_build_up", "onset_start_rate"), ("decline_rate", "terminal_rate")),
    "terminal_days": ("terminal_rate",),
    "visit_theta": ("visit_rate",),
    **dict.fromkeys(("comparator_theta", "comparator_frailty", "comparator_half_life"), ("comparator_rate",)),
    "stop_after_event": ("stop_rate",),
    **dict.fromkeys(("amount_log_sd", "amount_pareto", "amount_on_treatment"), ("amount_mean",)),
}


class Hospital(Options):
    """A hospital-like cohort, simulated day by day. Rates are chances a day."""

    event_rate: Probability = Field(default=0.004, description="For a typical patient")
    start_rate: Probability = Field(default=0.0005, description="Of starting treatment, where X and Z are 0")
    entry_peak: float = Field(
        default=0, ge=0, le=100, description="Events × (1 + this × exp(−days since entry / 120)), starts × its root"
    )
    season: Coefficient = Field(default=0, description="Events × exp(this × sin(2π day / 365))")
    dip: Ratio = Field(default=1, description="The factor on events on days 700 to 849")
    launch_day: Days = Field(default=0, description="Nobody starts until after this day")
    sites: Annotated[
        int, Field(ge=0, le=10**6, description="Levels of the covariate `site`; Z is its parity"), Whole
    ] = 0
    age_trend: Coefficient = Field(default=0, description="Events × exp(this × age × days since entry / 500)")
    age_on_treatment: Coefficient = Field(default=0, description="Starts × exp(this × age); age is standard normal")
    burst: Ratio = Field(default=1, description="The factor on events for 30 days after an event")
    same_day_theta: Ratio = Field(default=1, description="A further factor on starts on the day of an event")
    high_use_theta: Ratio = Field(default=1, description="The factor on starts with two events in the last 180 days")
    death_after_event: Ratio = Field(default=1, description="The factor on deaths for 14 days after an event")
    stay: Days = Field(default=0, description="The mean length of the stay that each event begins; 0 for none")
    treated_stay: Days | None = Field(default=None, description="Replaces `stay` on treatment")
    unlike_strata: bool = Field(default=False, description="Where Z is 1, the frail start sooner and events rise")
    indicated_share: Probability = Field(default=1, description="Who can be treated; if not all, their events double")
    indication_recorded: bool = Field(default=False, description="Whether the covariate `indicated` says who can")
    later_events: Ratio = Field(default=1, description="The factor on events from day 900 on")
    deaths_recorded: bool = Field(default=False, description="Whether `death_time` says who died")

    decline_rate: Probability = Field(default=0, description="Of a worsening's onset")
    decline_frailty: Coefficient = Field(default=0, description="Onsets × the frailty to this power")
    decline_on_events: Ratio = Field(default=3, description="The factor on events while worse")
    decline_on_starts: Ratio = Field(default=3, description="The factor on starts while worse")
    decline_deaths: Probability = Field(default=0, description="A further chance of dying while worse")
    decline_build_up: Days = Field(default=0, description="The days that a worsening takes to reach its full")
    decline_recorded: Probability = Field(default=0, description="The share of onsets in the stream `diagnoses`")
    recovery_rate: Probability = Field(default=0, description="Of a worsening's end; with 0 it lasts")
    onset_start_rate: Probability | None = Field(
        default=None, description="Replaces `start_rate` on the day of an onset and the next two, as at a discharge"
    )
    terminal_rate: Probability = Field(default=0, description="Of a death that ends a worsening of `terminal_days`")
    terminal_days: Days = Field(default=120, ge=1, description="The length of that last worsening")

    visit_rate: Probability = Field(default=0, description="Of a record in the stream `visits`; fourfold while worse")
    visit_theta: Ratio = Field(default=1, description="The factor on starts on a visit's day and for 7 days after")
    negative_controls: Annotated[
        int, Field(ge=0, le=20, description="Streams `control_1` and on, which a worsening raises 1 to 3 times"), Whole
    ] = 0

    comparator_rate: Probability = Field(default=0, description="Of starting a second treatment, which does nothing")
    comparator_theta: Ratio | None = Field(default=None, description="Replaces θ for the second treatment")
    comparator_frailty: Coefficient = Field(default=0, description="Its starts × the frailty to this power")
    comparator_half_life: Days | None = Field(default=None, ge=1, description="Its starts halve in so many days")
    stop_rate: Probability = Field(default=0, description="Of stopping either treatment, which ends its effect")
    stop_after_event: Ratio = Field(default=1, description="The factor on stops on an event's day and for 7 days after")

    amount_mean: float = Field(default=0, ge=0, le=1e9, description="The mean of the events' amounts; 0 for none")
    amount_log_sd: float = Field(default=1, ge=0, le=5, description="The standard deviation of their logs")
    amount_pareto: float | None = Field(
        default=None, gt=1, le=100, description="Makes them Pareto, with this index, in place of log-normal"
    )
    amount_on_treatment: Ratio = Field(default=1, description="The factor on an event's amount on treatment")

    untreated_kept: Probability = Field(default=1, description="The share of the never-treated that the cohort keeps")
    events_counted: Days = Field(default=0, description="The covariate `event_count` counts so many days from entry")

    @property
    def streams(self) -> list[str]:
        """Beside the events."""
        return [DIAGNOSES] * bool(self.decline_recorded) + [VISITS] * bool(self.visit_rate) + self.control_streams

    @property
    def control_streams(self) -> list[str]:
        return [f"control_{number + 1}" for number in range(self.negative_controls)]


class Parameters(Options):
    """The defaults are the paper's main scenario, without event-dependent treatment. Times are in days."""

    patients: Annotated[int, Field(ge=2, description="Before matching"), Whole] = 3000
    hr: Ratio = Field(default=0.5, description="The true effect of treatment on the event rate")
    delta: Days = Field(default=0, description="δ: how long an event affects the rate of starting treatment")
    theta: Ratio = Field(default=1, description="θ: the factor by which it does")
    theta_second: Ratio | None = Field(default=None, description="Replaces θ in the second half of δ")
    beta0: LogRate = Field(default=-7, description="Log baseline rate of events")
    c0: LogRate = Field(default=-8, description="Log baseline rate of starting treatment")
    k1: Shape = Field(default=1.25, description="Weibull shape of time to treatment")
    k2: Shape = Field(default=1.25, description="Weibull shape of the event rate")
    confounder: Literal["binary", "log-gamma"] = Field(default="binary", description="The hidden confounder X")
    x_probability: Probability = Field(default=0.5, description="P(X = 1), if X is binary")
    x_shape: float = Field(default=4, ge=0.1, le=1e3, description="If log-gamma, exp(X) has this shape and mean 1")
    alpha1: Coefficient = Field(default=0.5, description="Effect of X on starting treatment")
    alpha2: Coefficient = Field(default=0.5, description="Effect of X on events")
    z_probability: Probability = Field(default=0.5, description="P(Z = 1), for the recorded covariate `z`")
    z_on_treatment: Coefficient = 0.5
    z_on_events: Coefficient = 0.5
    epsilon_sd: float = Field(default=0.1, ge=0, le=5, description="Noise in the log rate of starting treatment")
    frailty_variance: float = Field(default=0.5, ge=0, le=10, description="Of w; the frailty is exp(w)")
    tau_min: Days = Field(default=200, ge=1, description="Follow-up is uniform from tau_min to tau_max")
    tau_max: Days = Field(default=300, ge=1)
    whole_days: bool = Field(default=False, description="Round every time up to a whole day")
    entry_spread: Days = Field(default=0, description="Entry is uniform from 0 to this; hazards run from entry")
    death_rate: float = Field(default=0, ge=0, le=1, description="Deaths a day, times the frailty")
    death_hr: Ratio = Field(default=1, description="The effect of treatment on the death rate")
    hospital: Hospital | None = Field(default=None, description="Simulate day by day, in place of the paper's way")

    @property
    def covariates(self) -> list[str]:
        if (hospital := self.hospital) is None:
            return ["z"]
        optional = {
            "event_count": hospital.events_counted,
            "indicated": hospital.indication_recorded,
            "site": hospital.sites,
        }
        return ["age", *(name for name, wanted in optional.items() if wanted), "z"]

    @property
    def amount_ratio(self) -> float:
        """The true effect of treatment on the amount for each day."""
        return self.hr * (self.hospital.amount_on_treatment if self.hospital else 1)

    @property
    def later_theta(self) -> float:
        return self.theta if self.theta_second is None else self.theta_second

    @property
    def effective_delta(self) -> float:
        return 0.0 if self.theta == self.later_theta == 1 else self.delta


def check_parameters(parameters: Parameters, limits: Limits) -> None:
    """The rules that span fields. They hold for a scenario with its overrides, not for the overrides alone."""
    problems = []
    if parameters.patients > limits.max_patients:
        problems.append(Problem(where="parameters.patients", detail=f"Must be at most {limits.max_patients:,}."))
    if parameters.tau_min > parameters.tau_max:
        problems.append(Problem(where="parameters.tau_min", detail="Must not exceed `tau_max`."))
    if not parameters.delta and not parameters.theta == parameters.later_theta == 1:
        problems.append(Problem(where="parameters.delta", detail="θ has no effect unless `delta` is above 0."))
    if hospital := parameters.hospital:
        problems += [
            Problem(where=f"parameters.hospital.{name}", detail=f"Has no effect unless `{needed[0]}` is above 0.")
            for name, needed in _NEEDS.items()
            if getattr(hospital, name) != Hospital.model_fields[name].default
            and not any(getattr(hospital, each) for each in needed)
        ]
        problems += [
            Problem(where=f"parameters.{name}", detail="Has no effect on a hospital-like cohort; see `hospital`.")
            for name in _OF_THE_PAPER_ALONE
            if getattr(parameters, name) != Parameters.model_fields[name].default
        ]
    if problems:
        raise InvalidInputError(problems)
