"""Where the rows are too many: the cases, and a sample of their comparators."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from perr.method.progress import silent
from perr.method.timeline import build_timeline
from perr.method.within_patient import rows as rows_module
from perr.method.within_patient import start_model
from perr.method.within_patient.fit import fit_start_model
from perr.method.within_patient.rows import list_rows
from tests.method.cohorts import codes, cohort_of, design_with, result_of
from tests.method.within_patient.plain import Plain
from tests.method.within_patient.plain_rows import Row
from tests.method.within_patient.test_definition import BY_GROUP, SHORT, assert_same, hospital_patients

DESIGN = SHORT | BY_GROUP
PATIENTS = hospital_patients(100, count=130, strata=5)


def sampling(comparators, **own):
    return DESIGN | {"within_patient": {"comparators": comparators, **own}}


def estimates(patients, design):
    return result_of(patients, **design).estimates.within_patient


def weighted_rows(patients, design):
    cohort, design = cohort_of(patients), design_with(**design)
    return fit_start_model(cohort, build_timeline(cohort, design), design, silent)


def members(model, rows):
    """Each risk set's patients, by its first case."""
    position = model.days.timeline.cohort_position
    owner = np.repeat(np.arange(len(position)), np.diff(rows.offsets))
    found = {}
    for number, day in enumerate(model.sets.day):
        own = owner[rows.risk_set == number]
        found[position[own[model.days.histories.start[own] == day]].min()] = position[own].tolist()
    return found


def first_case(rows):
    return min(row.person.position for row in rows if row.is_case)


def others_of(rows):
    return {row.person.position for row in rows if not row.is_case}


@pytest.fixture(scope="module")
def whole_risk_sets():
    return {first_case(rows): rows for rows in Plain(PATIENTS, DESIGN).risk_sets}


@pytest.mark.parametrize("comparators", [1, 4, 15])
def test_a_sample_has_every_case_and_so_many_others_of_the_risk_set(whole_risk_sets, comparators):
    weighted = weighted_rows(PATIENTS, sampling(comparators))
    found = members(weighted.model, weighted.rows)
    assert found.keys() == whole_risk_sets.keys()
    for key, rows in whole_risk_sets.items():
        cases, others, drawn = {row.person.position for row in rows if row.is_case}, others_of(rows), set(found[key])
        assert len(found[key]) == len(drawn) == len(cases) + min(len(others), comparators * len(cases))
        assert cases <= drawn <= cases | others


def test_the_others_are_drawn_uniformly_and_each_risk_set_on_its_own(whole_risk_sets):
    model, draws, comparators = weighted_rows(PATIENTS, DESIGN).model, 400, 2
    samples = [members(model, list_rows(model.sets, comparators, seed)) for seed in range(draws)]
    times_drawn = Counter((key, patient) for sample in samples for key in sample for patient in sample[key])
    chance = {
        key: min(1, comparators * (len(rows) - len(others_of(rows))) / len(others_of(rows)))
        for key, rows in whole_risk_sets.items()
    }
    counts, chances = np.transpose(
        [
            (times_drawn[key, patient], chance[key])
            for key, rows in whole_risk_sets.items()
            for patient in others_of(rows)
        ]
    )
    assert stats.binom.cdf(counts, draws, chances).min() > 1e-3 / len(counts)
    assert stats.binom.sf(counts - 1, draws, chances).min() > 1e-3 / len(counts)

    neighbours = list(zip(samples[0], list(samples[0])[1:], strict=False))
    shared = {(a, b): others_of(whole_risk_sets[a]) & others_of(whole_risk_sets[b]) for a, b in neighbours}
    expected = draws * sum(chance[a] * chance[b] * len(shared[a, b]) for a, b in neighbours)
    seen = sum(len(shared[a, b] & set(sample[a]) & set(sample[b])) for sample in samples for a, b in neighbours)
    assert abs(seen - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize("comparators", [2, 15])
def test_a_sampled_row_counts_for_those_that_were_not_drawn(comparators):
    design = sampling(comparators, adjust=["age", "ward"])
    weighted = weighted_rows(PATIENTS, design)
    drawn = members(weighted.model, weighted.rows)

    def as_drawn(rows):
        others = others_of(rows)
        kept = others & set(drawn[first_case(rows)])
        sampled = [Row(row.person, row.s, len(others) / len(kept)) for row in rows if row.person.position in kept]
        return [row for row in rows if row.is_case] + sampled

    found, plain = estimates(PATIENTS, design), Plain(PATIENTS, design, as_drawn)
    assert_same(found.perr, plain.effect().estimate)
    assert_same(found.run_up, plain.run_up().estimate)
    assert_same(found.events_avoided, plain.events_avoided())
    assert_same(found.start_model.frequency, plain.start_model()[-1])


def test_the_sample_depends_on_the_seed_and_not_on_the_order_of_the_rows():
    design = sampling(3, adjust=["age"])
    found = estimates(PATIENTS, design).perr
    assert estimates(PATIENTS[::-1], design).perr.hr == pytest.approx(found.hr, rel=1e-9)
    assert estimates(PATIENTS, design | {"seed": 1}).perr.hr != pytest.approx(found.hr, rel=1e-4)


def test_enough_comparators_are_no_sample():
    assert estimates(PATIENTS, sampling(1000)) == estimates(PATIENTS, DESIGN)


def test_too_many_rows_are_sampled_15_to_a_case_and_the_result_says_so(monkeypatch):
    rows = len(weighted_rows(PATIENTS, DESIGN).rows)
    monkeypatch.setattr(rows_module, "MOST_ROWS_UNSAMPLED", rows)
    result = result_of(PATIENTS, **DESIGN)
    assert not result.estimates.within_patient.sampled
    assert "comparators_sampled" not in codes(result.warnings)

    monkeypatch.setattr(rows_module, "MOST_ROWS_UNSAMPLED", rows - 1)
    result = result_of(PATIENTS, **DESIGN)
    assert result.estimates.within_patient.sampled
    assert "comparators_sampled" in codes(result.warnings)
    assert result.estimates.within_patient == estimates(PATIENTS, sampling(15))


def test_15_comparators_come_close_to_all():
    """Sampling K to a case should add about 1 / K to the variance, which is a quarter of an error at 15."""
    patients = hospital_patients(101, count=1200)
    whole = estimates(patients, DESIGN).perr
    sampled = [estimates(patients, sampling(15) | {"seed": seed}).perr for seed in range(12)]
    shifts = np.array([each.log_hr - whole.log_hr for each in sampled]) / whole.se
    assert 0 < np.sqrt(np.mean(shifts**2)) < 0.5
    assert np.mean([each.se for each in sampled]) == pytest.approx(whole.se, rel=0.1)


def test_the_start_model_ends_where_rounding_keeps_its_steps_from_shrinking(monkeypatch):
    """With millions of rows, the rounding of the sums is above the usual mark of convergence."""
    usual = estimates(PATIENTS, DESIGN)
    monkeypatch.setattr(start_model, "_CONVERGED", 0)
    assert estimates(PATIENTS, DESIGN).perr.hr == pytest.approx(usual.perr.hr, rel=1e-7)
