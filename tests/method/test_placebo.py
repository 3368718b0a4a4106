"""The placebo test: its made-up starts, and what it makes of them."""

import numpy as np
import pytest
from scipy import stats

from perr.method import placebo
from perr.method.strategy import headline_alone, run_strategy
from tests.method.cohorts import codes, result_of
from tests.method.within_patient.plain import Plain
from tests.method.within_patient.test_definition import BY_GROUP, SHORT, hospital_patients
from tests.method.within_patient.test_sampling import weighted_rows

DESIGN = SHORT | BY_GROUP | {"placebo_draws": 6}
PATIENTS = hospital_patients(200, count=200)


@pytest.fixture
def strategies(monkeypatch):
    """The timeline, the sets and the paper's estimate of each made-up treatment."""
    seen = []

    def watched(timeline, sets, design):
        seen.append((timeline, sets, run_strategy(timeline, sets, design).headline))
        return headline_alone(timeline, sets, design)

    monkeypatch.setattr(placebo, "headline_alone", watched)
    return seen


@pytest.mark.parametrize("rows_at_a_time", [10**6, 300])
def test_made_up_starts_follow_the_start_models_chances_over_the_whole_record(monkeypatch, rows_at_a_time):
    monkeypatch.setattr(placebo, "_ROWS_AT_A_TIME", rows_at_a_time)
    patients, draws = hospital_patients(201, count=90), 20_000
    design = DESIGN | {"within_patient": {"adjust": ["age", "ward"]}}
    model = weighted_rows(patients, design).model
    own_set = placebo.made_up_starts(model, np.arange(len(model.days)), draws, np.random.default_rng(0))
    by_position = dict(zip(model.days.timeline.cohort_position.tolist(), own_set.T, strict=True))

    counts, chances, waiting = [], [], dict.fromkeys(by_position, 1.0)
    for (position, day), chance in sorted(Plain(patients, design).start_chances().items()):
        own = by_position[position]
        counts.append(np.count_nonzero((own >= 0) & (model.sets.day[own] == day)))
        chances.append(waiting[position] * min(chance, 1))
        waiting[position] -= chances[-1]
    assert sum(counts) == np.count_nonzero(own_set >= 0)
    counts = np.array([*counts, *(np.count_nonzero(own < 0) for own in by_position.values())])
    chances = [*chances, *waiting.values()]
    assert stats.binom.cdf(counts, draws, chances).min() > 1e-3 / len(counts)
    assert stats.binom.sf(counts - 1, draws, chances).min() > 1e-3 / len(counts)


def test_it_reports_the_geometric_mean_and_the_share_of_intervals_that_hold_1(strategies):
    found = result_of(PATIENTS, **DESIGN | {"placebo_draws": 12, "confidence_level": 0.5}).placebo
    estimates = [estimate for _, _, estimate in strategies]
    hrs = [each.hr for each in estimates]
    assert found.draws == len(set(hrs)) == 12
    assert found.hr == pytest.approx(stats.gmean(hrs))
    assert found.mcse == pytest.approx(found.hr * stats.sem(np.log(hrs)))
    assert 0 < found.coverage == np.mean([each.ci_low <= 1 <= each.ci_high for each in estimates]) < 1


@pytest.mark.parametrize("step", [1, 2.5])
def test_a_made_up_treatment_starts_under_observation_and_is_matched_on_exact_and_bands(strategies, step):
    matching = {"exact": ["group"], "bands": {"age": 20}}
    result_of(PATIENTS, **DESIGN | {"matching": matching, "within_patient": {"step": step}})
    assert len(strategies) == 6
    for timeline, sets, _ in strategies:
        records = [PATIENTS[position] for position in timeline.cohort_position[sets.patient]]
        kinds = {
            (number, each["covariates"]["group"], each["covariates"]["age"] // 20)
            for number, each in zip(sets.match_set, records, strict=True)
        }
        assert len(kinds) == sets.treated.sum() > 0
        assert all(each["entry"] < index < each["exit"] for each, index in zip(records, sets.index_time, strict=True))
        assert set(sets.index_time) <= {
            np.ceil(p["treatment_start"] / step) * step for p in PATIENTS if p["treatment_start"] is not None
        }


def test_given_sets_do_not_apply():
    treated = [each for each in PATIENTS if each["entry"] < (each["treatment_start"] or -99) < each["exit"]]
    controls = [each for each in PATIENTS if each["treatment_start"] is None]
    numbers = {id(each): number for group in (treated, controls) for number, each in enumerate(group[:40])}
    patients = [each | {"match_set": numbers.get(id(each))} for each in PATIENTS]
    given = result_of(patients, **DESIGN | {"matching": {"exact": ["group"], "use_given_sets": True}})
    drawn = result_of(patients, **DESIGN)
    assert given.headline.hr != drawn.headline.hr
    assert given.placebo == drawn.placebo
    assert given.placebo.draws == 6


def test_it_runs_without_the_within_patient_estimate_and_not_without_draws():
    alone = result_of(PATIENTS, **DESIGN, within_patient=None)
    assert alone.estimates.within_patient is None
    assert alone.placebo == result_of(PATIENTS, **DESIGN).placebo
    assert alone.placebo.draws == 6
    assert result_of(PATIENTS, **DESIGN | {"placebo_draws": 0}).placebo is None


def test_it_depends_on_the_seed_and_not_on_the_order_of_the_rows():
    found = result_of(PATIENTS, **DESIGN).placebo.hr
    assert result_of(PATIENTS[::-1], **DESIGN).placebo.hr == pytest.approx(found, rel=1e-9)
    assert result_of(PATIENTS, **DESIGN, seed=1).placebo.hr != pytest.approx(found, rel=1e-4)


def test_it_says_when_it_runs_on_a_sample(monkeypatch, strategies):
    whole = result_of(PATIENTS, **DESIGN)
    assert not whole.placebo.sampled
    assert "placebo_sampled" not in codes(whole.warnings)

    for limit in ("_SMALLEST_SAMPLE", "_LARGEST_SAMPLE"):
        monkeypatch.setattr(placebo, limit, 120)
    strategies.clear()
    sampled = result_of(PATIENTS, **DESIGN)
    assert {len(set(timeline.cohort_position)) for timeline, _, _ in strategies} == {120}
    assert sampled.placebo.sampled
    assert "placebo_sampled" in codes(sampled.warnings)
    assert sampled.estimates == whole.estimates


def test_without_a_start_model_it_says_why():
    result = result_of(PATIENTS, **DESIGN | {"edt": {"gap_width": 100}})
    assert (result.placebo.draws, result.placebo.hr, result.placebo.coverage) == (0, None, None)
    assert "washout" in result.placebo.reason


def test_on_treatment_the_made_up_treatments_last_as_long_as_the_real_ones(strategies):
    lengths = (7, 19)
    patients = [
        each | {"treatment_end": None if each["treatment_start"] is None else each["treatment_start"] + lengths[k % 2]}
        for k, each in enumerate(PATIENTS)
    ]
    result_of(patients, **DESIGN, on_treatment={"grace": 2})
    assert len(strategies) == 6
    for timeline, sets, _ in strategies:
        followed = (timeline.exit[sets.patient] - sets.index_time)[sets.treated]
        assert followed.max() == pytest.approx(21, abs=1)
        assert (followed < 10).any()
        assert set(np.floor(sets.longest_post[~sets.treated])) == {9, 21}
