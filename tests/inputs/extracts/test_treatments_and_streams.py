"""A treatment's end, a comparator, other streams, and the amounts, counts and merging of events."""

import pandas as pd
import pytest

import perr
from tests.inputs.extracts.hospital import frame, in_folder
from tests.inputs.extracts.test_omop import CDM, OMOP
from tests.inputs.loading import assert_problems, dates, problems, warnings

ORDERS = {"table": "orders", "id": "id", "time": "day"}
STAYS = {"table": "stays", "id": "id", "time": "admit", "end": "leave"}
ONE_STAY = "a,2020-02-01,2020-02-03,10,1\n"


def extracted(orders="a,2020-01-01,,30,x\n", stays=ONE_STAY, **parts):
    tables = {
        "people": frame("id\na\nb\n"),
        "orders": frame(f"id,day,last,supply,drug\n{orders}"),
        "stays": frame(f"id,admit,leave,cost,n\n{stays}"),
    }
    extract = {"patients": {"table": "people", "id": "id"}, "period": {"from": "2019-01-01", "to": "2021-12-31"}}
    return perr.extract(extract | {"treatment": ORDERS, "events": STAYS} | parts, tables)


def only(drug):
    return ORDERS | {"days": "supply", "where": {"drug": {"in": [drug]}}}


@pytest.mark.parametrize(
    ("rows", "gap", "end"),
    [
        (["01-01,,30"], 30, "01-30"),
        (["01-01,,1"], 30, "01-01"),
        (["01-01,,0"], 30, "01-01"),
        (["01-01,,7.5"], 30, "01-08"),
        (["01-01,,30", "03-01,,10"], 30, "03-10"),  # 31 January to 29 February is thirty days.
        (["01-01,,30", "03-02,,10"], 30, "01-30"),
        (["01-31,,10", "01-01,,30"], 0, "02-09"),
        (["01-01,,30", "01-21,,30"], 0, "02-19"),  # An early refill is not saved up.
        (["01-01,,90", "01-05,,5", "04-10,,1"], 10, "04-10"),
        (["01-01,2020-01-05,30"], 30, "01-05"),
        (["01-01,,30", "06-01,,"], 30, "01-30"),
        (["01-01,,30", "02-01,,"], 30, None),
        (["01-01,9999-12-31,"], 30, None),
    ],
)
def test_a_treatment_ends_at_its_first_long_gap(rows, gap, end):
    orders = "".join(f"a,2020-{row},x\n" for row in rows) + "b,2020-05-01,,2,x\n"
    cohort = extracted(orders, treatment=ORDERS | {"end": "last", "days": "supply"}, refill_gap=gap)
    assert dates(cohort.treatment_start) == ["2020-01-01", "2020-05-01"]
    assert dates(cohort.optional_times["treatment_end"]) == [f"2020-{end}" if end else "NaT", "2020-05-02"]


def test_with_numbers_a_supply_ends_that_much_later():
    tables = {"t": pd.DataFrame({"id": 1, "at": [2, 9.5, 30], "n": [5, 1, 1]}), "p": pd.DataFrame({"id": [1]})}
    rows = {"table": "t", "id": "id", "time": "at"}
    extract = {"patients": {"table": "p", "id": "id"}, "period": {"from": 0, "to": 50}, "events": rows}
    ends = [
        perr.extract(extract | {"treatment": rows | {"days": "n"}, "refill_gap": gap}, tables).optional_times
        for gap in (2.4, 2.5)
    ]
    assert [each["treatment_end"].tolist() for each in ends] == [[7], [10.5]]


def test_the_remedy_for_a_table_without_ends_works():
    given = {"table": "stays", "id": "id", "time": "admit"}
    endless = extracted(treatment=[only("x"), given])
    assert "treatment_end" not in endless.optional_times
    assert "`time` as its `end`" in warnings(endless)["treatment_ends_missing"].message
    cohort = extracted(treatment=[only("x"), given | {"end": "admit"}])
    assert (dates(cohort.optional_times["treatment_end"]), cohort.warnings) == (["2020-02-01", "NaT"], [])


def test_a_reversed_supply_covers_one_day_and_an_unreadable_one_is_refused():
    cohort = extracted("a,2020-01-01,,-30,x\n", treatment=only("x"))
    assert dates(cohort.optional_times["treatment_end"])[0] == "2020-01-01"
    assert "row 1, column supply" in warnings(cohort)["treatment_ends_early"].message
    found = problems(extracted, "a,2020-01-01,,a month,x\n", treatment=only("x"))
    assert_problems(found, {"orders, row 1, column supply": "is not a number"})


def test_an_extract_gives_the_cohort_that_files_do():
    orders = "a,2020-01-01,,30,x\na,2020-06-01,,10,y\nb,2020-03-01,,5,y\n"
    stays = 'a,2020-02-01,2020-02-03,"$1,200.50",2\nb,2020-04-01,,0,1\nb,2020-05-01,,5,0\n'
    parts = {"events": STAYS | {"amount": "cost", "count": "n"}, "streams": {"Any Order": ORDERS}}
    cohort = extracted(orders, stays, treatment=only("x"), comparator=only("y"), **parts)
    patients = """id,entry,exit,treatment_start,treatment_end,comparator_start,comparator_end
a,2019-01-01,2021-12-31,2020-01-01,2020-01-30,2020-06-01,2020-06-10
b,2019-01-01,2021-12-31,,,2020-03-01,2020-03-05
"""
    events = "id,time,end,amount,count\na,2020-02-01,2020-02-03,1200.5,2\nb,2020-04-01,,0,1\n"
    streams = "id,stream,time\na,any_order,2020-01-01\na,any_order,2020-06-01\nb,any_order,2020-03-01\n"
    expected = perr.read_cohort(frame(patients), frame(events), streams=frame(streams))
    assert {name: dates(each) for name, each in cohort.optional_times.items()} == {
        name: dates(each) for name, each in expected.optional_times.items()
    }
    assert cohort.sha256 == expected.sha256


def test_the_spell_of_the_first_start_of_either_treatment_is_used():
    spells = {"table": "stays", "id": "id", "entry": "admit", "exit": "leave"}
    stays = (
        "a,2019-01-01,2019-02-01,,\na,2020-01-01,2020-12-31,,\nb,2019-01-01,2019-12-31,,\nb,2020-05-01,2020-06-30,,\n"
    )
    orders = "a,2019-01-15,,5,y\nb,2018-01-01,,5,y\nb,2020-06-01,,5,x\n"
    cohort = extracted(orders, stays, observation=spells, treatment=only("x"), comparator=only("y"))
    assert dates(cohort.entry) == ["2019-01-01", "2020-05-01"]


CLAIMS = """a,2020-01-31,2020-02-10,2,
a,2020-01-01,2020-01-30,1,
a,2020-01-05,2020-01-06,4,
a,2020-02-12,2020-02-13,8,
b,2020-02-14,2020-02-20,16,
b,2020-02-21,,,
"""


def test_rows_that_continue_a_stay_are_merged_with_their_amounts():
    cohort = extracted(stays=CLAIMS, events=STAYS | {"amount": "cost", "merge_within": 1})
    assert dates(cohort.events.times) == ["2020-01-01", "2020-02-12", "2020-02-14"]
    assert dates(cohort.events.ends) == ["2020-02-10", "2020-02-13", "NaT"]
    assert str(cohort.events.amounts.tolist()) == "[7.0, 8.0, nan]"
    assert {code: each.count for code, each in warnings(cohort).items()} == {"rows_merged": 3}
    assert extracted(stays=CLAIMS, events=STAYS | {"merge_within": 0}).event_count == 5


def test_interim_claims_bring_a_warning_and_readmissions_do_not():
    def stays(gaps):
        admit = pd.Timestamp("2019-01-01") + pd.to_timedelta(pd.Series([0, *gaps]).add(3).cumsum(), "D")
        return "".join(f"a,{day:%F},{day + pd.Timedelta(days=3):%F},,\n" for day in admit)

    interim = extracted(stays=stays([1, 40, 1, 50, 30]), streams={"again": STAYS | {"merge_within": 1}})
    (notice,) = [each for each in interim.warnings if each.code == "rows_continue_stays"]
    assert (notice.count, "`extract.events`" in notice.message, interim.stream_sizes) == (2, True, {"again": 4})
    assert "rows_continue_stays" not in warnings(extracted(stays=stays(list(range(1, 30)))))


@pytest.mark.parametrize(
    ("parts", "stays", "place", "cause"),
    [
        ({"events": STAYS | {"count": "n"}}, "a,2020-02-01,,,1.5\n", "stays, row 1, column n", "whole number"),
        ({"events": STAYS | {"count": "n"}}, "a,2020-02-01,,,\n", "stays, row 1, column n", '"n": {"not_in": [null]}'),
        ({"events": STAYS | {"count": "n"}}, "a,2020-02-01,,,1e12\n", "extract", "PERR_MAX_EVENTS"),
        ({"events": STAYS | {"amount": "cost"}}, "a,2020-02-01,,much,\n", "stays, row 1, column cost", "not a number"),
        ({"events": STAYS | {"count": "n", "merge_within": 1}}, ONE_STAY, "extract.events", "leave one out"),
        ({"events": [STAYS, STAYS | {"merge_within": 1}]}, ONE_STAY, "extract.events", "same `merge_within`"),
        ({"events": [STAYS, {"table": "stays", "id": "id"}]}, ONE_STAY, "extract.events[1].time", "is required"),
        ({"streams": {"Events": STAYS}}, ONE_STAY, "extract.streams", "choose another name"),
        ({"streams": {"a b": STAYS, "A_B": STAYS}}, ONE_STAY, "extract.streams", "twice"),
        ({"streams": {"x": STAYS | {"time": "amdit"}}}, ONE_STAY, "extract.streams.x.time", "`admit`"),
        ({"comparator": only("z")}, ONE_STAY, "extract.comparator.where.drug", "matches no row"),
        ({"comparator": ORDERS}, ONE_STAY, "extract", "differs"),
    ],
)
def test_faults(parts, stays, place, cause):
    assert_problems(problems(extracted, stays=stays, **parts), {place: cause})


DRUGS = """person_id,drug_concept_id,drug_exposure_start_date,drug_exposure_end_date,days_supply
1,101,2018-03-01,2018-03-30,90
1,102,2018-04-15,,10
2,201,2011-01-01,,
3,201,2015-05-05,2015-05-06,
"""


def test_omop_gives_ends_a_comparator_and_streams(tmp_path):
    visits = {"visit_concept_ids": [9202], "merge_within": 0}
    omop = OMOP | {"comparator": {"drug_concept_ids": [200]}, "streams": {"clinic": visits}}
    cohort = perr.extract({"omop": omop}, in_folder(tmp_path, CDM | {"DRUG_EXPOSURE": DRUGS}))
    assert {name: dates(each)[:3] for name, each in cohort.optional_times.items() if name != "death_time"} == {
        "treatment_end": ["2018-04-24", "NaT", "NaT"],
        "comparator_start": ["NaT", "2011-01-01", "2015-05-05"],
        "comparator_end": ["NaT", "NaT", "2015-05-06"],
    }
    assert dates(cohort.streams["clinic"].times) == ["2015-03-01"]
    rows = "cohort_definition_id,subject_id,cohort_start_date,cohort_end_date\n1,1,2018-03-01,2018-05-05\n"
    by_cohort = perr.extract({"omop": OMOP | {"treatment": {"cohort_id": 1}}}, in_folder(tmp_path, {"COHORT": rows}))
    assert dates(by_cohort.optional_times["treatment_end"])[0] == "2018-05-05"


@pytest.mark.parametrize(("old", "new"), [("2018-03-30", "soon"), (",,10", ",,ten")])
def test_an_omop_end_that_cannot_be_read_stops_only_a_design_that_needs_it(tmp_path, old, new):
    cohort = perr.extract({"omop": OMOP}, in_folder(tmp_path, CDM | {"DRUG_EXPOSURE": DRUGS.replace(old, new)}))
    assert (cohort.treated_count, warnings(cohort)["treatment_end_unreadable"].count) == (1, 1)
    with pytest.raises(perr.NotAnalysableError, match=r"DRUG_EXPOSURE\.csv, row [23]"):
        perr.analyse(cohort, {"on_treatment": {"grace": 0}})
