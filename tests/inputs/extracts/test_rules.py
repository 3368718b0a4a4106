"""Who is observed when, and what an extract refuses."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import perr
from perr.inputs.extracts.ages import whole_years
from tests.inputs.extracts.hospital import EXTRACT, TABLES, changed, events, flow, follow_up
from tests.inputs.loading import assert_problems, dates, problems, warnings


def test_a_patient_is_observed_where_the_period_their_life_and_a_spell_overlap(extracted):
    cohort = extracted()
    assert follow_up(cohort) == {
        "ann": ("2019-01-01", "2021-12-31", "2020-03-01"),  # Thirty days between her spells are bridged.
        "bob": ("2019-06-01", "2020-09-30", "2016-01-01"),  # Dies in an open spell; treated before the period
        "cat": ("2020-09-01", "2020-12-31", "2020-10-01"),  # The shorter spell holds her treatment.
        "eve": ("2020-02-29", "2021-12-31", "NaT"),  # Born in her spell
    }
    assert events(cohort) == [
        ("ann", "2019-05-01"),
        ("ann", "2020-05-01"),
        ("bob", "2020-01-01"),
        ("cat", "2019-03-01"),
    ]
    assert dates(cohort.events.ends) == ["2019-05-03", "NaT", "2020-01-01", "2019-03-01"]
    assert dates(cohort.death_time) == ["NaT", "2020-09-30", "NaT", "NaT"]
    covariates = {name: values.to_pylist() for name, values in cohort.covariates.items()}
    assert covariates == {"age": [68, 59, 50, 0], "gender": ["F", "M", "F", "F"]}


def test_every_rule_is_counted_from_the_patients_who_were_sent(extracted):
    cohort = extracted()
    assert flow(cohort) == [
        ("patients_where", 9, 8),
        ("no_observation", 8, 7),
        ("outside_period", 7, 6),
        ("born_after_observation", 6, 5),
        ("died_before_observation", 5, 4),
    ]
    counts = {code: notice.count for code, notice in warnings(cohort).items()}
    assert counts == {"spells_joined": 1, "spells_left_out": 1}


def test_the_extract_is_kept_and_no_other_column(extracted):
    cohort = extracted()
    assert cohort.extract == EXTRACT
    assert "SSN" not in cohort.reading.model_dump_json()
    opted_out = extracted(changed(patients={"where": {"id": {"not_in": ["ann", "nobody"]}}}))
    assert "ann" not in follow_up(opted_out)
    assert not any(id in f"{opted_out.extract} {opted_out.warnings}" for id in ("ann", "nobody"))


def test_a_gap_one_day_longer_than_join_within_is_not_bridged(extracted):
    cohort = extracted(changed(observation={"join_within": 29}))
    assert follow_up(cohort)["ann"] == ("2020-01-31", "2021-12-31", "2020-03-01")


def test_the_longest_spell_is_measured_within_the_period(extracted):
    spells = "PATIENT,START_DATE,END_DATE\ngus,2000-01-01,2019-01-31\ngus,2020-01-01,2020-06-30\n"
    assert follow_up(extracted(payer_transitions=spells)) == {"gus": ("2020-01-01", "2020-06-30", "NaT")}


def test_without_spells_the_period_and_life_suffice(extracted):
    observed = follow_up(extracted(changed(observation=None)))
    assert list(observed) == ["ann", "bob", "cat", "eve", "gus", "hal"]
    assert [observed[id][:2] for id in ("bob", "eve")] == [("2019-01-01", "2020-09-30"), ("2020-02-29", "2021-12-31")]


def test_today_is_kept_as_its_date(extracted):
    cohort = extracted(changed(observation=None, period={"to": "today"}))
    assert follow_up(cohort)["ann"][1] == cohort.extract["period"]["to"] == date.today().isoformat()


def test_a_span_runs_from_the_first_row_to_the_last(extracted):
    span = {"table": "encounters", "entry": "START", "exit": "STOP", "span": True, "join_within": None}
    later = TABLES["encounters"] + "8,bob,2020-02-01,2020-02-09,inpatient\n9,bob,,,inpatient\n"
    cohort = extracted(changed(observation=span, period=None), encounters=later)
    observed = follow_up(cohort)
    assert warnings(cohort)["events_bound_observation"].count == 3
    assert [observed[id][:2] for id in ("ann", "bob")] == [("2019-05-01", "2020-06-01"), ("2020-01-01", "2020-02-09")]


def test_a_population_chooses_patients_and_may_start_their_observation(extracted):
    conditions = (
        "PATIENT,ONSET,CODE\nann,2019-07-01,C34.1\nann,2019-09-01,C34.9\neve,2022-05-01,C34\ncat,2019-01-01,I10\n"
    )
    population = {"table": "conditions", "id": "PATIENT", "time": "ONSET", "where": {"CODE": {"starts_with": "c34"}}}
    ever = extracted(changed(population=population), conditions=conditions)
    assert list(follow_up(ever)) == ["ann", "eve"]
    assert warnings(ever)["observed_before_population"].count == 2
    since = extracted(changed(population=population | {"from_first_row": True}), conditions=conditions)
    assert follow_up(since) == {"ann": ("2019-07-01", "2021-12-31", "2020-03-01")}
    assert flow(since)[1:] == [("not_in_population", 8, 2), ("joined_population_late", 2, 1)]


def test_a_patient_with_several_rows_counts_once(extracted):
    moved = TABLES["patients"] + "ann,1950-06-15,,F,PA,\nfay,1980-01-01,,F,PA,\n"
    assert flow(extracted(patients=moved)) == flow(extracted())


@pytest.mark.parametrize("placeholder", ["1900-01-01", "9999-12-31", "1970-01-01"])
def test_a_placeholder_for_the_living_kills_nobody(extracted, placeholder):
    cohort = extracted(patients=TABLES["patients"].replace(",,", f",{placeholder},"))
    assert cohort.sha256 == extracted().sha256
    assert warnings(cohort)["death_time_unreadable"].count == 6


def test_a_death_that_cannot_be_read_names_its_row(extracted):
    cohort = extracted(patients=TABLES["patients"] + "jo,1950-06-15,yes,F,NJ,")
    assert "row 11, column DEATHDATE" in warnings(cohort)["death_time_unreadable"].message


def test_many_deaths_on_one_day_of_follow_up_are_real(extracted):
    cohort = extracted(patients=TABLES["patients"].replace(",,", ",2020-11-30,"))
    assert [exit for _, exit, _ in follow_up(cohort).values()] == [
        "2020-11-30",
        "2020-09-30",
        "2020-11-30",
        "2020-11-30",
    ]


def test_a_column_may_mix_the_ways_to_write_a_date_time(extracted):
    times = (
        "2020-05-13T23:59:59.123+10:00",
        "13.05.2020 8:05",
        "13MAY2020:08:05:00",
        "13-May-2020 8:05 PM",
        "2020-05-13",
    )
    rows = "".join(f"ann,{time},NULL,emergency\n" for time in times)
    assert events(extracted(encounters=f"PATIENT,START,STOP,ENCOUNTERCLASS\n{rows}")) == [("ann", "2020-05-13")] * 5


def test_age_turns_on_the_birthday():
    def age(born, day):
        return whole_years(*(np.array([each], "datetime64[D]").astype(float) for each in (born, day))).item()

    assert [age("1950-06-15", day) for day in ("2020-06-14", "2020-06-15")] == [69, 70]
    assert [age("1960-02-29", day) for day in ("1961-02-28", "1961-03-01", "1964-02-29")] == [0, 1, 4]


def test_ids_that_lost_their_zeros_or_case_are_refused_with_the_remedy(extracted):
    shouting = TABLES["encounters"].replace("bob", "BOB")
    assert_problems(problems(extracted, encounters=shouting), {"extract.events.id": "`id_case` to `ignore`"})
    assert extracted(format={"id_case": "ignore"}, encounters=shouting).sha256 == extracted().sha256


def test_rows_of_unknown_patients_are_counted(extracted):
    strangers = TABLES["encounters"] + "8,zed,soon,,emergency\n9,,2020-01-01,,emergency\n10,zed,2020-01-01,,wellness\n"
    cohort = extracted(encounters=strangers)
    assert (cohort.sha256, warnings(cohort)["unknown_patients_ignored"].count) == (extracted().sha256, 2)
    found = problems(extracted, format={"unknown_patients": "error"}, encounters=strangers)
    assert "not the id" in next(detail for place, detail in found.items() if "row 9, column PATIENT" in place)


def test_times_may_be_numbers():
    tables = {
        "units": pd.DataFrame({"id": [1, 1, 2], "first": [0, 10, 0], "last": [10, 20.5, 0]}),
        "people": pd.DataFrame({"id": [1, 2]}),
        "doses": pd.DataFrame({"id": [1.0, None], "at": [7.5, 1]}),
    }
    extract = {
        "patients": {"table": "people", "id": "id"},
        "period": {"from": 2},
        "observation": {"table": "units", "id": "id", "entry": "first", "exit": "last"},
        "treatment": {"table": "doses", "id": "id", "time": "at"},
        "events": {"table": "units", "id": "id", "time": "last"},
    }
    cohort = perr.extract(extract, tables)
    assert (cohort.time_kind, cohort.patient_count, cohort.events.times.tolist()) == ("number", 1, [10, 20.5])
    assert (cohort.entry[0], cohort.exit[0], cohort.treatment_start[0]) == (2, 20.5, 7.5)


@pytest.mark.parametrize(
    ("table", "row", "place", "cause"),
    [
        ("patients", "ann,1950-06-15,,F,NJ,", "row 11, column Id", "repeats the id"),
        ("patients", "jo,15-Jun-55,,F,NJ,", "row 11, column BIRTHDATE", "two-digit year"),
        ("payer_transitions", "gus,,2020-01-01", "row 12, column START_DATE", "is missing"),
        ("medications", "gus,,lisinopril", "row 8, column START", '"START": {"not_in": [null]}'),
        ("encounters", "8,ann,2020-02-30T08:00:00Z,,emergency", "row 9, column START", "not a date on the calendar"),
        ("encounters", "8,ann,2020-02-03T25:00:00Z,,emergency", "row 9, column START", "neither"),
    ],
)
def test_a_bad_cell_names_its_row(extracted, table, row, place, cause):
    ((where, detail),) = problems(extracted, **{table: TABLES[table] + row}).items()
    assert where.endswith(f"{table}.csv, {place}")
    assert cause in detail


def test_the_remedy_for_a_missing_time_works(extracted):
    where = EXTRACT["treatment"]["where"] | {"START": {"not_in": [None]}}
    undated = TABLES["medications"] + "gus,,lisinopril\ngus,NULL,lisinopril\n"
    assert extracted(changed(treatment={"where": where}), medications=undated).sha256 == extracted().sha256


@pytest.mark.parametrize(
    ("parts", "place", "cause"),
    [
        ({"events": None}, "extract", "needs `events`"),
        ({"observation": None, "period": {"to": None}}, "extract", "when observation ends"),
        ({"period": {"to": None}, "patients": {"death_time": None}}, "extract.period.to", "have no exit"),
        ({"period": {"from": "2022-01-01"}}, "extract.period", "wrong order"),
        ({"period": {"from": "01/02/2020"}}, "extract.period.from", "2020-12-31"),
        ({"period": {"from": None, "to": 5}}, "extract.period.to", "must be a date"),
        ({"period": {"from": "1990-01-01", "to": "1990-12-31"}}, "extract", "leaves no patient"),
        ({"patients": {"covariates": ["Age"]}}, "extract.patients.covariates", "`birth_date` gives"),
        ({"events": {"id": "Id"}}, "extract.events.id", "matches no id"),
        ({"events": {"where": {"STOP": {}}}}, "extract.events.where.STOP", "needs one of the tests"),
        ({"events": {"where": {"STOP": {"in": []}}}}, "extract.events.where.STOP.in", "must list"),
        ({"events": {"where": {"STOP": {"equals": 1}}}}, "extract.events.where.STOP.equals", "not a known field"),
        ({"format": {"sheets": {"events": "a"}}}, "format.sheets", "does not apply"),
    ],
)
def test_a_bad_extract_names_its_field(extracted, parts, place, cause):
    assert_problems(problems(extracted, changed(**parts)), {place: cause})
