"""Balance, and the data behind the figures."""

import numpy as np
import pytest

from tests.method.cohorts import codes, patient, random_patients, result_of


def test_balance_uses_the_spread_before_matching_for_both_tables():
    patients = [patient(0, 9, 5, match_set=k, age=age) for k, age in enumerate([60, 70, None])]
    patients += [patient(0, 9, match_set=k, age=age) for k, age in [(0, 55), (1, 65), (2, 60), (None, 40)]]
    result = result_of(patients, matching={"use_given_sets": True})
    (before,), (after,) = result.matching.balance.before, result.matching.balance.after
    pooled_sd = np.sqrt((50 + 350 / 3) / 2)
    assert (before.treated, before.control, before.treated_known, before.control_known) == (65, 55, 2, 4)
    assert (before.smd, after.smd) == pytest.approx((10 / pooled_sd, 5 / pooled_sd))
    assert codes(result.diagnostics)["balance"].status == "warn"


def test_exact_matching_balances_each_level():
    rows = result_of(random_patients(1, 300), matching={"exact": ["group"]}).matching.balance.after
    assert [(row.level, row.smd) for row in rows if row.covariate == "group"] == [("g0", 0), ("g1", 0)]


def test_rare_levels_never_reach_the_result():
    patients = random_patients(2)
    for number, each in enumerate(patients):
        each["covariates"] = {"name": f"secret {number}", "huge": 1e308 * (number % 2)}
    result = result_of(patients)
    assert "secret" not in result.model_dump_json()
    assert [row.level for row in result.matching.balance.before] == [None, "(other)"]


def test_a_covariate_that_separates_the_groups_warns():
    result = result_of([patient(0, 9, 5, x=1), patient(0, 9, 5, x=1), patient(0, 9, x=0), patient(0, 9, x=0)])
    assert codes(result.diagnostics)["balance"].status == "warn"


@pytest.mark.parametrize("whole", [True, False])
def test_curves_add_up_to_the_incidence_table(whole):
    result = result_of(random_patients(3, 400, whole), prior_window=60, post_window=40)
    rates = result.curves.event_rates
    assert rates.edges == list(range(-60, 41, 10))
    for group, patients in (("treated", result.matching.treated), ("control", result.matching.controls)):
        for period, bins in (("prior", slice(0, 6)), ("post", slice(6, 10))):
            cell = getattr(getattr(result.incidence, group), period)
            assert sum(getattr(rates, group).events[bins]) == cell.events
            assert sum(getattr(rates, group).person_time[bins]) == pytest.approx(cell.person_time)
            table = getattr(getattr(result.curves.first_event, group), period)
            assert sum(table.events) + sum(table.censored) == patients


def test_life_table_times_run_from_the_start_of_the_period():
    patients = [patient(0, 200, 100, [40, 45, 107]), patient(30, 150, None, [100])]
    first = result_of(patients).curves.first_event
    assert (first.treated.prior.time, first.treated.post.time, first.control.prior.time) == ([40], [7], [70])
    assert (first.control.post.time, first.control.post.censored) == ([50], [1])


def test_a_covariate_of_rare_levels_is_not_called_balanced():
    patients = [patient(0, 9, 5 if k % 2 else None, clinic=f"clinic {k % 20}") for k in range(100)]
    assert codes(result_of(patients).diagnostics)["balance"].status == "not_evaluated"
