"""Seeded properties: how a cohort is written down changes no fit."""

import random

import pytest

from perr.analysis import analyse
from perr.result import Result
from tests.method.cohorts import cohort_of, design_with, patient, random_patients, result_of, retimed

SEEDS = range(8)


def fits(patients, scale=1.0, given=False, ties="breslow"):
    result = result_of(
        patients,
        matching={"use_given_sets": True} if given else {"exact": ["group"], "ratio": 2},
        bootstrap=20,
        ties=ties,
        prior_window=90 * scale,
        post_window=70 * scale,
        edt={"gap_width": 10 * scale, "delta": 20 * scale},
        risk_set={"step": scale},
    )
    estimates = result.estimates
    models = [estimates.original, estimates.cox, estimates.ag, estimates.corrected]
    every = [
        estimates.risk_set.perr,
        estimates.within_patient.perr,
        estimates.within_patient.run_up,
        result.edt.theta,
        *result.edt.gaps,
    ]
    every += [estimate for model in models for estimate in (model.perr, model.prior, model.post)]
    return [value for estimate in every for value in (estimate.log_hr, estimate.se)]


def with_twins_and_sets(seed):
    """Many patients share their times, so that ids would settle their order if anything let them."""
    patients = random_patients(seed, 200)
    patients += [patient(0, 300, None, [100] * (k % 2), group=f"g{k % 3}", age=50) for k in range(60)]
    matches = analyse(cohort_of(patients), design_with()).matches
    for position, number in zip(matches.patient, matches.match_set, strict=True):
        patients[position]["match_set"] = number
    return patients


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_row_order_ids_and_labels(seed, given):
    patients, shuffler = with_twins_and_sets(seed), random.Random(seed)
    labels = {"g0": "z", "g1": "m", "g2": "a"}
    rewritten = [
        each
        | {
            "id": f"{shuffler.random()}",
            "events": shuffler.sample(each["events"], len(each["events"])),
            "match_set": each["match_set"] and f"set {-each['match_set']}",
            "covariates": {"group": labels[each["covariates"]["group"]]},
        }
        for each in shuffler.sample(patients, len(patients))
    ]
    assert fits(rewritten, given=given) == pytest.approx(fits(patients, given=given), abs=1e-12)


@pytest.mark.parametrize("shift", [-1000, 18262, 1e6])
@pytest.mark.parametrize("seed", SEEDS)
def test_shifted_clock(seed, shift):
    patients = random_patients(seed, 200, whole=seed % 2 == 0)
    assert fits(retimed(patients, lambda time: time + shift)) == pytest.approx(fits(patients), abs=1e-9)


def test_huge_whole_times_stay_apart():
    patients = random_patients(0, 200)
    shifted = result_of(retimed(patients, lambda time: time + 1.5e14))
    assert (shifted.estimates.ag, shifted.incidence) == (
        result_of(patients).estimates.ag,
        result_of(patients).incidence,
    )


@pytest.mark.parametrize("scale", [0.1, 1 / 365.25, 1 / 7, 86400])
@pytest.mark.parametrize("seed", SEEDS)
def test_rescaled_clock(seed, scale):
    patients, ties = random_patients(seed, 200, whole=seed % 4 != 0), ("breslow", "efron")[seed % 2]
    rescaled = retimed(patients, lambda time: time * scale)
    assert fits(rescaled, scale, ties=ties) == pytest.approx(fits(patients, ties=ties), abs=1e-9)


def test_row_order_changes_nothing_at_all_and_the_seed_does():
    patients = [each | {"id": str(position)} for position, each in enumerate(random_patients(0))]
    assert result_of(patients[::-1], bootstrap=20) == result_of(patients, bootstrap=20)
    assert result_of(patients, seed=1).estimates.ag != result_of(patients).estimates.ag


@pytest.mark.parametrize("seed", range(150))
def test_tiny_cohorts_give_sane_numbers_or_reasons(seed):
    choose = random.Random(seed)
    patients = [
        patient(0, 30, 12),
        patient(0, 30),
        *random_patients(seed, choose.randint(0, 12), rate=choose.random() / 10),
    ]
    result = result_of(
        patients,
        bootstrap=choose.choice([0, 1, 30]),
        ties=choose.choice(["breslow", "efron"]),
        prior_window=choose.choice([None, 0.5, 40]),
        post_window=choose.choice([None, 0.5, 40]),
        edt=choose.choice([{}, {"gaps": 1}, {"gap_width": 1e6}, {"delta": 500, "theta": 0.01}, {"delta": 5}]),
        risk_set={"washout": choose.choice([0, 5])},
        matching={
            "repeats": 2,
            "ratio": choose.choice([1, 3]),
            "exact": choose.choice([[], ["group"]]) * (len(patients) > 2),
        },
        within_patient={
            "comparators": choose.choice([None, 1]),
            "adjust": choose.choice([[], ["age", "group"]]) * (len(patients) > 2),
        },
        not_at_risk={"after_events": choose.choice([0, 20])},
        placebo_draws=choose.choice([0, 2]),
        headline="within_patient",
    )
    assert Result.model_validate_json(result.model_dump_json()) == result
    estimates = result.estimates
    for model in filter(
        None,
        (
            estimates.original,
            estimates.cox,
            estimates.ag,
            estimates.corrected,
            estimates.risk_set,
            estimates.within_patient,
        ),
    ):
        assert model.perr.reason or model.perr.ci_low <= model.perr.ci_high
        assert model.perr.hr is None or 1e-4 < model.perr.hr < 1e4
