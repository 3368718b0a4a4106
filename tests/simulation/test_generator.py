import numpy as np
import pytest

from perr.cohort.assembler import assemble_cohort
from perr.cohort.names import EVENTS
from perr.cohort.stream import LooseRecords
from perr.errors import NotAnalysableError
from perr.simulation.generator import _let_events_move_starts, simulate_cohort
from perr.simulation.parameters import Parameters

ALIKE = {"alpha1": 0, "alpha2": 0, "z_on_treatment": 0, "z_on_events": 0, "epsilon_sd": 0, "frailty_variance": 0}


def simulate(**fields):
    return simulate_cohort(Parameters.model_validate({"patients": 40_000} | fields), np.random.default_rng(0))


def owners(cohort):
    return cohort.events.owners


def assert_poisson(observed, expected):
    assert abs(observed - expected) < 4 * np.sqrt(expected)


def test_treatment_and_events_follow_their_weibull_hazards():
    cohort = simulate(**ALIKE, k1=1.5, c0=-9, k2=0.8, beta0=-4, hr=0.3)
    untreated_until = np.fmin(cohort.treatment_start, cohort.exit)
    assert_poisson((cohort.treatment_start > 0).sum(), np.exp(-9) * (untreated_until**1.5).sum())
    on_treatment, rate = cohort.events.times > untreated_until[owners(cohort)], 0.5 * np.exp(-4)
    assert_poisson((~on_treatment).sum(), rate * (untreated_until**0.8).sum())
    assert_poisson(on_treatment.sum(), 0.3 * rate * (cohort.exit**0.8 - untreated_until**0.8).sum())


@pytest.mark.parametrize(
    ("confounder", "mean_effect"), [("binary", (1 + np.e) / 2), ("log-gamma", 1)], ids=["binary", "log-gamma"]
)
def test_confounder_and_frailty_scale_the_event_rate(confounder, mean_effect):
    cohort = simulate(**ALIKE | {"alpha2": 1, "frailty_variance": 0.5}, confounder=confounder, hr=1)
    per_patient = np.diff(cohort.events.offsets) / (0.5 * np.exp(-7) * cohort.exit**1.25)
    assert per_patient.mean() == pytest.approx(mean_effect * np.exp(0.25), abs=4 * per_patient.std() / 200)


@pytest.mark.parametrize(
    ("start", "thetas", "shape", "expected"),
    [
        (110, (0.5, 0.5), 1, 115),  # The paper's example under equation 4.
        (104, (0.5, 0.5), 1, 108),
        (150, (4, 2), 1, 130),
        (124, (4, 2), 1, 107),
        (90, (4, 4), 1, 90),
        (200, (2, 2), 2, np.sqrt(200**2 - (110**2 - 100**2))),
    ],
)
def test_an_event_at_100_moves_the_start(start, thetas, shape, expected):
    starts = np.array([float(start)])
    _let_events_move_starts(np.array([0]), np.array([100.0]), 10.0, *map(float, thetas), float(shape), starts)
    assert starts[0] == pytest.approx(expected)


def test_death_depends_on_treatment():
    cohort = simulate(**ALIKE, tau_min=250, tau_max=250, death_rate=0.001, death_hr=4)
    died, treated = cohort.exit < 250 - 1e-9, cohort.treatment_start > 0
    untreated_until = np.fmin(cohort.treatment_start, cohort.exit)
    assert_poisson((died & ~treated).sum(), 0.001 * untreated_until.sum())
    assert_poisson((died & treated).sum(), 0.004 * (cohort.exit - untreated_until).sum())


def test_the_frail_die_sooner():
    cohort = simulate(tau_min=250, tau_max=250, death_rate=0.002, hr=1, k2=1, beta0=-4)
    events, died = np.diff(cohort.events.offsets), cohort.exit < 250 - 1e-9
    assert events[died].sum() / cohort.exit[died].sum() > 1.3 * events[~died].sum() / cohort.exit[~died].sum()


@pytest.mark.parametrize("whole_days", [False, True])
def test_cohorts_are_valid_and_in_order(whole_days):
    cohort = simulate(patients=1000, entry_spread=100, death_rate=0.002, delta=30, theta=4, whole_days=whole_days)
    owner = owners(cohort)
    assert (cohort.entry[owner] < cohort.events.times).all()
    assert (cohort.events.times <= cohort.exit[owner]).all()
    assert np.ptp(cohort.entry) > 90
    times = np.concatenate([cohort.entry, cohort.exit, cohort.events.times])
    assert (times % 1 == 0).all() == whole_days
    columns = {name: getattr(cohort, name) for name in ("ids", "entry", "exit", "treatment_start", "covariates")}
    assert (
        assemble_cohort(
            time_kind="number", streams={EVENTS: LooseRecords(owner, cohort.events.times)}, **columns
        ).sha256
        == cohort.sha256
    )


def test_runaway_parameters_are_refused():
    with pytest.raises(NotAnalysableError, match="Lower `beta0`"):
        simulate(beta0=5)
