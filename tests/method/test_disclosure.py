"""No summary of a covariate may describe a handful of patients."""

import pandas as pd
import pytest

import perr
from perr.analysis import analyse
from perr.method.disclosure import without_sparse_summaries

QUICK = {"bootstrap": 0, "risk_set": None, "placebo_draws": 0}


def analysed(*, matched, unmatched=0, text=False):
    """Given pairs. Every control has a `lab`, but only so many treated patients in a pair, and so many in none."""
    patients, events = perr.example_tables()
    treated = patients[patients.treatment_start.notna()]
    treated = treated[(treated.treatment_start > treated.entry) & (treated.treatment_start < treated.exit)].head(60)
    controls = treated.assign(id="c" + treated.id.astype(str), match_set=range(60)).drop(columns="treatment_start")
    lab = [1000.0 + number for number in range(60)]
    treated = treated.assign(id=treated.id.astype(str), match_set=[*range(50), *[None] * 10])
    treated["lab"] = [value if n < matched or n >= 60 - unmatched else None for n, value in enumerate(lab)]
    both = pd.concat([treated, controls.assign(lab=[float(n % 7) for n in range(60)])])
    if text:
        both["lab"] = both.lab.where(both.lab.isna(), "high")
    events = events.assign(id=events.id.astype(str))
    events = events[events.id.isin(treated.id)]
    events = pd.concat([events, events.assign(id="c" + events.id)])
    cohort = perr.read_cohort(both[["id", "entry", "exit", "treatment_start", "match_set", "lab"]], events)
    return analyse(cohort, perr.Design(matching={"use_given_sets": True}, **QUICK)).result


def rows(result):
    (before,), (after,) = result.matching.balance.before, result.matching.balance.after
    return before, after


def balance_check(result):
    return next(check for check in result.diagnostics if check.code == "balance")


@pytest.mark.parametrize("text", [False, True])
def test_a_summary_of_four_goes_and_one_of_five_stays(text):
    five, four = analysed(matched=5, text=text), analysed(matched=4, text=text)
    assert without_sparse_summaries(five, 5, by_subtraction=True) == five
    assert without_sparse_summaries(four, 0) == four

    withheld = without_sparse_summaries(four, 5)
    for was, now in zip(rows(four), rows(withheld), strict=True):
        assert None not in (was.treated, was.control, was.smd)
        assert now == was.model_copy(update={"treated": None, "smd": None})
    assert (balance_check(withheld).value, balance_check(withheld).status) == (None, balance_check(four).status)
    weighted = next(each for each in withheld.estimates.within_patient.diagnostics if each.code == "weighted_balance")
    assert (balance_check(withheld).errors, weighted.value, weighted.errors) == (None, None, None)
    assert withheld.warnings[-1].code == "summaries_withheld"
    assert without_sparse_summaries(withheld, 5) == withheld


def test_the_one_patient_left_out_cannot_be_had_by_subtraction():
    result = analysed(matched=20, unmatched=1)
    before, after = rows(result)
    assert before.treated * 21 - after.treated * 20 == pytest.approx(1059)

    withheld = without_sparse_summaries(result, 5, by_subtraction=True)
    assert rows(withheld) == (before.model_copy(update={"treated": None, "smd": None}), after)
    assert balance_check(withheld).value == balance_check(result).value
    enough = analysed(matched=20, unmatched=5)
    assert without_sparse_summaries(enough, 5, by_subtraction=True) == enough
