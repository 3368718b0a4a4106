"""Outcomes beside the main one, and negative controls."""

from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow as pa
import pytest

from perr.analysis import analyse
from perr.app.estimate_rows import flat_rows
from perr.cohort.stream import LooseRecords
from perr.errors import InvalidInputError
from perr.method.calibration import calibrate
from perr.method.fit.wald import wald_estimate
from perr.method.negative_controls import NegativeControl, agreement
from perr.method.summaries.episodes import episodes
from perr.reporting.view import build_view
from tests.method.cohorts import codes, design_with
from tests.method.hospital import analysed, hospital

CONTROLS = [f"control_{k}" for k in range(6)]


def stream(cohort, seed, rate=0.005, hr=1.0):
    """Poisson records, whose rate is multiplied by `hr` from the start on."""
    random = np.random.default_rng(seed)
    owner = np.repeat(np.arange(cohort.patient_count), random.poisson(2 * rate * (cohort.exit - cohort.entry)))
    times = np.ceil(random.uniform(cohort.entry[owner], cohort.exit[owner]))
    kept = random.random(len(times)) < np.where(times > cohort.treatment_start[owner], hr, 1) / 2
    extras = {"ends": times + random.integers(0, 9, len(times)), "amounts": random.gamma(2, 50, len(times))}
    return LooseRecords(np.where(kept, owner, -1), times, **extras).sorted(np.arange(cohort.patient_count))


@cache
def study(bias=1.0):
    cohort, design = hospital("plain", patients=1500, hr=1.5 if bias > 1 else 1)
    streams = {name: stream(cohort, k, hr=bias) for k, name in enumerate(CONTROLS)}
    streams |= {
        "stays": stream(cohort, 10, hr=0.5),
        "rare": stream(cohort, 11, rate=5e-5),
        "none": stream(cohort, 12, 0),
    }
    streams["bare"] = replace(streams["stays"], ends=None, amounts=None)
    return replace(cohort, streams=cohort.streams | streams), design


@pytest.mark.parametrize("options", [{}, {"comparators": 3, "signals": ["stays", "control_0"]}])
def test_another_outcome_is_as_if_it_were_the_main_one_and_changes_nothing(options):
    own = {"not_at_risk": {"during_events": True}, "amount": "days"}
    both = analysed(*study(), within_patient=options, other_outcomes=[{"name": "Stays", **own}])
    alone = analysed(*study(), within_patient=options, outcome="stays", **own)
    (outcome,) = both.outcomes
    ours = alone.estimates.within_patient
    assert (outcome.within_patient, outcome.amount) == (ours.perr, ours.amount)
    assert (outcome.recommendation.estimate, outcome.recommendation.conclusion) == (ours.perr, "lower")
    assert "rate of stays" in alone.headline.summary
    assert alone.provenance.cohort_sha256 == both.provenance.cohort_sha256
    assert both.estimates == analysed(*study(), within_patient=options).estimates


def test_its_papers_estimate_uses_the_main_outcomes_sets():
    cohort, _ = study()
    done = analyse(cohort, design_with(other_outcomes=["stays"], within_patient=None))
    sets = np.zeros(cohort.patient_count, dtype=int)
    sets[done.matches.patient] = done.matches.match_set
    given = replace(cohort, match_set=pa.array(sets, mask=sets == 0).cast(pa.large_string()))
    alone = analyse(given, design_with(outcome="stays", matching={"use_given_sets": True}, within_patient=None)).result
    assert done.result.outcomes[0].paper.model_dump() == pytest.approx(alone.paper_estimate.model_dump())


def test_the_exported_episodes_are_those_of_the_outcome():
    cohort, design = study()[0], design_with(outcome="stays", within_patient=None)
    done = analyse(cohort, design)
    cells = [cell["events"] for group in done.result.incidence.model_dump().values() for cell in group.values()]
    assert episodes(cohort, design, done.matches, "ag")["event"].sum() == sum(cells)


def test_one_that_cannot_be_estimated_says_why_and_costs_the_others_nothing():
    entries = ["none", {"name": "bare", "not_at_risk": {"during_events": True}}, "stays"]
    empty, endless, sound = analysed(*study(), other_outcomes=entries).outcomes
    assert (empty.recommendation.use, empty.within_patient.hr, empty.paper.hr) == ("neither", None, None)
    assert "no events" in empty.within_patient.reason
    assert "needs each event's end" in endless.recommendation.summary
    (unpriced,) = analysed(*study(), other_outcomes=[{"name": "bare", "amount": "given"}]).outcomes
    assert unpriced.within_patient == sound.within_patient
    assert "has none" in unpriced.amount.ratio.reason


def test_unknown_and_repeated_streams_are_refused():
    with pytest.raises(InvalidInputError) as caught:
        analysed(*study(), outcome="gone", other_outcomes=["stays"], negative_controls=["Stays"])
    assert [each.where for each in caught.value.problems] == ["design.outcome", "design.negative_controls[0]"]
    assert "outcome_listed_twice" in codes(analysed(*study(), other_outcomes=["events"]).warnings)


def test_controls_that_share_a_bias_warn_and_calibration_removes_it():
    assert analysed(*study(1.5)).recommendation.conclusion == "higher"
    result = analysed(*study(1.5), negative_controls=[*CONTROLS, "rare"], other_outcomes=["stays"])
    assert codes(result.diagnostics)["negative_controls"].status == "warn"
    assert result.recommendation.use == result.outcomes[0].recommendation.use == "neither"
    found = result.calibration
    assert found.calibrated.ci_low < 1 < found.calibrated.ci_high
    assert f"{found.calibrated.hr:.2f}" in result.recommendation.summary
    assert [each.id for each in found.left_out] == ["rare"]
    by_hand = {each.name: each.within_patient for each in result.outcomes if each.name in CONTROLS}
    assert found.calibrated == calibrate(result.estimates.within_patient.perr, by_hand, 0.95).calibrated


def test_the_check_works_from_one_control_and_calibration_from_five():
    one = analysed(*study(1.5), negative_controls=CONTROLS[:1])
    assert (codes(one.diagnostics)["negative_controls"].status, one.calibration) == ("warn", None)
    sound = analysed(*study(), negative_controls=CONTROLS[:5])
    assert codes(sound.diagnostics)["negative_controls"].status == "pass"
    assert sound.calibration.uncalibrated == sound.estimates.within_patient.perr


def test_copies_of_one_control_are_no_surer_than_it_and_scatter_is_seen():
    def control(log_hr, patient):
        return NegativeControl("", {"within_patient": wald_estimate(log_hr, 0.1, 0.95)}, 0.1 * np.eye(4)[patient])

    assert agreement([control(0.1, 0)] * 4, "within_patient", 0.95).mean.se == pytest.approx(0.1)
    apart = agreement([control(0.4 * (-1) ** k, k) for k in range(4)], "within_patient", 0.95)
    assert (apart.mean.se, apart.mean.hr, apart.scatter) == pytest.approx((0.05, 1, 0.15**0.5), abs=1e-4)
    assert apart.scatter_p < 1e-9


def test_a_few_events_that_hold_most_of_the_total_bring_a_warning():
    cohort, design = study()
    stays = cohort.streams["stays"]
    since = stays.times - cohort.treatment_start[stays.owners]
    amounts = stays.amounts.copy()
    amounts[np.flatnonzero((since > 0) & (since < 100))[::40]] = 1e6
    heavy = replace(cohort, streams=cohort.streams | {"stays": replace(stays, amounts=amounts)})
    warned = [codes(analysed(each, design, outcome="stays", amount="given").warnings) for each in (cohort, heavy)]
    assert ["amounts_concentrated" in each for each in warned] == [False, True]


def test_a_stream_is_listed_again_for_a_further_amount():
    stays = {"not_at_risk": {"during_events": True}}
    entries = [{"name": "stays", "amount": "days", **stays}, {"name": "Stays", "amount": "given"}]
    cost = analysed(*study(), outcome="stays", amount="given", **stays).estimates.within_patient.amount
    beside = analysed(*study(), other_outcomes=entries)
    itself = analysed(*study(), outcome="stays", amount="days", other_outcomes=entries, **stays)
    assert beside.outcomes[0].amount != cost
    assert beside.outcomes[1].amount == itself.outcomes[0].amount == cost

    for result in (beside, itself):
        rows = [(row["outcome"], row["estimator"]) for row in flat_rows(result)]
        assert len(rows) == len({(name.lower(), estimator) for name, estimator in rows})
        shown = build_view(result, 5).outcomes
        assert [line.name for line in shown].count("stays") == 1
        assert [(each.name, each.ratio == cost.ratio) for each in shown[-1].amounts] == [
            ("days for stays", False),
            ("amounts for stays", True),
        ]


@pytest.mark.parametrize(
    ("design", "where"),
    [
        ({"other_outcomes": ["stays", "stays"]}, "other_outcomes[1]"),
        ({"other_outcomes": [{"name": "stays", "amount": "days"}] * 2}, "other_outcomes[1]"),
        (
            {"other_outcomes": ["stays"], "negative_controls": [{"name": "stays", "amount": "days"}]},
            "negative_controls[0]",
        ),
        (
            {"other_outcomes": ["stays", {"name": "stays", "amount": "days", "not_at_risk": {"after_events": 3}}]},
            "other_outcomes[1].not_at_risk",
        ),
    ],
)
def test_a_repeat_that_adds_nothing_or_disagrees_is_refused(design, where):
    with pytest.raises(InvalidInputError) as refused:
        analysed(*study(), **design)
    assert [each.where for each in refused.value.problems] == [f"design.{where}"]
