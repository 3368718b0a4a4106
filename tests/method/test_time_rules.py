import numpy as np
import pytest

from perr.errors import NotAnalysableError
from perr.method.clock import Clock
from tests.method.cohorts import codes, patient, random_patients, result_of, retimed


def test_each_rule_reports_what_it_touched():
    result = result_of(
        [
            patient(0, 100, 50, [0, 10, 10, 10, 50, 100, 101]),
            patient(0, 100, 100, [-3, 60]),
            patient(0, 100, 0),
            patient(0, 100, -5),
        ]
    )
    counts = {code: notice.count for code, notice in codes(result.warnings).items() if notice.count}
    assert counts == {
        "prevalent_users": 2,
        "started_after_exit": 1,
        "events_outside_observation": 3,
        "repeated_events": 2,
    }
    treated = result.incidence.treated
    assert (treated.prior.events, treated.post.events, result.incidence.control.post.events) == (2, 1, 1)


def test_with_dates_the_entry_and_exit_days_are_observed():
    treated = result_of(
        [
            patient("2020-01-01", "2020-01-10", "2020-01-01", ["2019-12-31", "2020-01-01", "2020-01-10"]),
            patient("2020-01-01", "2020-01-10"),
        ]
    ).incidence.treated
    assert (treated.prior.events, treated.prior.person_time, treated.prior.rate) == (1, 1, 365.25)
    assert (treated.post.events, treated.post.person_time) == (1, 9)


@pytest.mark.parametrize(("index_day", "expected"), [("prior", (1, 50, 0)), ("post", (0, 49, 1))])
def test_index_day(index_day, expected):
    treated = result_of([patient(0, 100, 50, [50]), patient(0, 100)], index_day=index_day).incidence.treated
    assert (treated.prior.events, treated.prior.person_time, treated.post.events) == expected


def test_index_day_on_fractional_times_warns():
    assert "index_day_shift" in codes(result_of(random_patients(1, whole=False), index_day="post").warnings)
    assert "index_day_shift" not in codes(result_of(random_patients(1), index_day="post").warnings)


def test_windows_are_open_on_the_left():
    patients = [patient(0, 100, 50, [30, 31, 60, 61]), patient(40, 55)]
    incidence = result_of(patients, prior_window=20, post_window=10).incidence
    assert (incidence.treated.prior.events, incidence.treated.post.events) == (1, 1)
    assert (incidence.control.prior.person_time, incidence.control.post.person_time) == (10, 5)


def test_since_entry_equals_a_cohort_that_all_enter_at_zero():
    patients = random_patients(2)
    at_zero = [
        each
        | {
            "entry": 0,
            "exit": each["exit"] - each["entry"],
            "treatment_start": None if each["treatment_start"] is None else each["treatment_start"] - each["entry"],
            "events": [time - each["entry"] for time in each["events"]],
        }
        for each in patients
    ]

    def without_calendar_figures(result):  # When records begin is a matter of dates, on either scale.
        estimates = result.estimates.model_dump()
        checks = estimates["within_patient"]["diagnostics"]
        check = next(each for each in checks if each["code"] == "treatment_records_start_late")
        del check["value"], check["p"]
        return estimates

    since_entry = result_of(patients, time_scale="since_entry")
    assert without_calendar_figures(since_entry) == without_calendar_figures(result_of(at_zero))
    assert result_of(patients).estimates != result_of(at_zero).estimates


def test_times_that_differ_by_rounding_are_tied():
    result = result_of([patient(0, 1, 0.3, [0.1 + 0.2, 0.3]), patient(0, 1), patient(0.3, 1, 0.1 + 0.2)])
    assert (result.incidence.treated.prior.events, result.incidence.treated.post.events) == (1, 0)
    assert codes(result.warnings)["repeated_events"].count == 1
    assert codes(result.warnings)["prevalent_users"].count == 1


def test_a_far_off_exit_ties_nothing():
    patients = random_patients(3, whole=False)

    def with_exit(exit):
        result = result_of([*patients, patient(0, exit, None, [5.5])], post_window=100)
        return {name: fit and fit.perr for name, fit in result.estimates}

    assert with_exit(1e15) == with_exit(1e4)


@pytest.mark.parametrize("seed", range(5))
def test_clock_agrees_with_bisection(seed):
    random = np.random.default_rng(seed)
    times = np.concatenate([random.normal(0, 1e-3, 200), random.normal(0, 1e3, 50), random.integers(5, size=50)])
    asked = np.concatenate([times, random.normal(0, 2e3, 200), [np.inf, -np.inf]])
    clock = Clock.of(times, 0.0)
    assert clock.tick(asked).tolist() == np.searchsorted(np.unique(times), asked, "right").tolist()
    assert clock.last_tick_before(asked).tolist() == np.searchsorted(np.unique(times), asked, "left").tolist()


@pytest.mark.parametrize(
    ("patients", "design"),
    [
        ([*random_patients(3, whole=False), patient(0, 1e14, None, [1e14])], {}),
        (retimed(random_patients(3), lambda time: time + 1.7e9), {"post_window": 1e-9}),
    ],
    ids=["a far-off event", "a window within rounding"],
)
def test_times_that_rounding_would_blur_are_refused(patients, design):
    with pytest.raises(NotAnalysableError, match="rounding would blur"):
        result_of(patients, **design)


def test_a_placeholder_for_an_open_end_warns():
    patients = random_patients(3)
    assert "follow_up_beyond_records" not in codes(result_of(patients).warnings)
    open_ended = [each | {"exit": 99999} for each in patients[:30]] + patients[30:]
    assert "follow_up_beyond_records" in codes(result_of(open_ended).warnings)


def test_death_ends_follow_up_and_a_patient_with_no_time_is_set_aside():
    patients = random_patients(4)
    dying = [each | {"death_time": each["exit"] - 30 * (k % 3 - 1)} for k, each in enumerate(patients)]
    cut = [each | {"exit": min(each["exit"], each["death_time"]), "death_time": None} for each in dying]
    result = result_of([*dying, patient(50, 90, 60) | {"death_time": 50}, patient(50, 50)])
    assert result.estimates.ag == result_of([*cut, patient(50, 50, 60), patient(50, 50)]).estimates.ag
    first = result.attrition[0]
    assert (first.code, first.before, first.dropped) == ("never_observed", 122, 2)
    assert codes(result.warnings)["never_observed"].count == 2
