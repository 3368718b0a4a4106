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
    decline_rate: Probability = Field(default=0, description="Of worsening for good, which triples events and starts")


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
        return ["age", *["indicated"] * hospital.indication_recorded, *["site"] * bool(hospital.sites), "z"]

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
    if parameters.hospital:
        problems += [
            Problem(where=f"parameters.{name}", detail="Has no effect on a hospital-like cohort; see `hospital`.")
            for name in _OF_THE_PAPER_ALONE
            if getattr(parameters, name) != Parameters.model_fields[name].default
        ]
    if problems:
        raise InvalidInputError(problems)
