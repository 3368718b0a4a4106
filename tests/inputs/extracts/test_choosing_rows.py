"""`codes`, `any_of`, `linked` and lists, in every part, in files and in databases."""

import json
import re

import pandas as pd
import pytest

import perr
from tests.inputs.extracts.hospital import events, flow, follow_up, frame, in_folder, in_postgres, in_sqlite
from tests.inputs.loading import assert_problems, dates, problems, public_path, warnings
from tests.support.reference import ROOT

TABLES = {
    "people": "id,site\na,north\nb,south\nc,north\n",
    "stays": """id,stay,day,dx1,dx2,los
a,11,1,I50.22,N17.9,3
a,12,2,J18.9,i5022,long
b,13,3,I 50-9,,5
b,,4,0389,I10,1
c,15,5,389,I5,2
""",
    "notes": "stay_id,icd\n11.0,I5022\n11.0,N179\n13.0,J189\n,I5022\n",
    "titles": "icd,title\nI5022,Heart failure\nJ189,Pneumonia\n",
    "visits": "id,visit,day,dx\na,1,1,I50;E11\na,2,2,E11\nb,1,3,J18|E11.9\nb,2,4,I5022\nc,1,5,I50.23\n",
    "findings": "ID,visit,icd\na,1,I50\nb,2,I50\nc,1,J18\n",
    "claims": "id,day,revenue,dotted,icd\n"
    "a,1,0450,038.9,0413\na,2,456,38.11,412\nb,3,4500,389.9,04111\nb,4,0451,,4111\n",
    "numbered": "id,stay\n1,11\n2,11\n3,13\n",
}
STAYS = {"table": "stays", "id": "id", "time": "day"}
EXTRACT = {
    "patients": {"table": "people", "id": "id"},
    "period": {"from": 0, "to": 9},
    "treatment": STAYS,
    "events": STAYS,
}
NOTES = {"table": "notes", "on": ["stay", "stay_id"]}
HEART = {"codes": ["I50*"]}


@pytest.fixture(scope="module", params=["folder", "sqlite", pytest.param("postgres", marks=pytest.mark.servers)])
def place(request, tmp_path_factory):
    folder, types = tmp_path_factory.mktemp("choosing"), {"stay": "integer", "stay_id": "numeric"}
    if request.param == "postgres":
        return in_postgres(request.getfixturevalue("postgres").new_database(), TABLES, types)
    return in_folder(folder, TABLES) if request.param == "folder" else in_sqlite(folder / "a.db", TABLES, types)


def chosen(place, **rows):
    return perr.extract(EXTRACT | {"events": STAYS | rows}, place)


@pytest.mark.parametrize(
    ("rows", "days"),
    [
        ({"where": {"dx1": {"codes": "i5022"}}}, [1]),
        ({"where": {"dx1": {"codes": ["I50.*", "038.9"]}}}, [1, 3, 4]),
        ({"where": {"stay": {"codes": ["1-1", "15*"]}}}, [1, 5]),
        ({"any_of": [{"dx1": HEART}, {"dx2": HEART}]}, [1, 2, 3]),
        ({"any_of": [{"dx1": HEART, "dx2": {"in": [None]}}, {"day": {"min": 5}}]}, [3, 5]),
        ({"where": {"los": {"min": 4}}, "any_of": [{"dx1": HEART}]}, [3]),  # `long` is in a row that is left out.
        ({"linked": NOTES}, [1, 3]),
        ({"linked": NOTES, "where": {"los": {"max": 4}}}, [1]),
        ({"linked": NOTES | {"where": {"icd": HEART}}}, [1]),
        (
            {"linked": NOTES | {"linked": {"table": "titles", "on": "icd", "where": {"title": {"contains": "pneu"}}}}},
            [3],
        ),
        ({"linked": [NOTES, {"table": "people", "on": "id", "where": {"site": {"in": "south"}}}]}, [1, 3, 4]),
    ],
)
def test_the_rows_that_count(place, rows, days):
    assert chosen(place, **rows).events.times.tolist() == days


def test_patients_and_spans_choose_rows_in_the_same_ways(place):
    linked = {"table": "stays", "on": "id", "where": {"dx1": HEART}}
    patients = EXTRACT["patients"] | {"any_of": [{"site": {"in": "north"}}], "linked": linked}
    span = {"table": "stays", "id": "id", "entry": "day", "span": True, "any_of": [{"dx1": HEART}, {"dx2": HEART}]}
    cohort = perr.extract(EXTRACT | {"patients": patients, "observation": span}, place)
    assert (cohort.ids.to_pylist(), cohort.entry.tolist(), cohort.exit.tolist()) == (["a"], [1], [2])
    assert flow(cohort) == [("patients_where", 3, 2), ("patients_where", 2, 1)]


@pytest.mark.parametrize(
    ("rows", "opening"),
    [
        ({"where": {"day": {"min": 0}, "dx1": {"starts_with": ["J1", "K5"]}}}, "where.dx1.starts_with`, `K5` chose"),
        ({"where": {"dx1": {"contains": ["J1", "K5"]}}}, "where.dx1.contains`, `K5` chose"),
        (
            {"any_of": [{dx: {"codes": ["J*", "N*", "K*"]}} for dx in ("dx1", "dx2")]},
            "any_of`, `K*` chose",
        ),
        ({"any_of": [{"dx2": {"not_in": ["I10", "K5"]}}]}, "any_of`, `K5` left out"),
        ({"linked": NOTES | {"where": {"icd": {"codes": ["I50*", "K5"]}}}}, "linked.where.icd.codes`, `K5` chose"),
    ],
)
def test_only_a_value_that_did_nothing_anywhere_is_named(place, rows, opening):
    assert [each.message for each in chosen(place, **rows).warnings] == [
        f"In `extract.events.{opening} no row. Check for a mistake."
    ]


@pytest.mark.parametrize(
    ("test", "fate", "remedy", "days"),
    [
        ({"in": ["I5022", "J18.9"]}, "left out", {"codes": ["I5022", "J18.9"]}, [1, 2]),
        ({"starts_with": "I50"}, "left out", {"codes": "I50*"}, [1, 3]),
        ({"codes": "389"}, "left out", {"codes": ["389", "0389"]}, [4, 5]),
        ({"in": [389]}, "left out", {"codes": ["389", "0389"]}, [4, 5]),
        ({"not_in": ["389"]}, "kept", {"not_in": ["389", "0389"]}, [1, 2, 3]),
    ],
)
def test_a_code_in_another_spelling_brings_a_warning_whose_remedy_works(place, test, fate, remedy, days):
    notice = warnings(chosen(place, where={"dx1": test}))["extract_code_spellings"]
    assert (notice.count, f"were {fate}" in notice.message) == (1, True)
    mended = chosen(place, where={"dx1": remedy})
    assert (mended.events.times.tolist(), mended.warnings) == (days, [])


@pytest.mark.parametrize(
    ("rows", "field", "cause"),
    [
        ({"where": {"dx1": {"in": "389"}, "dx2": HEART}}, "where", "list them under `any_of`"),
        ({"any_of": [{"dx1": {"codes": "Z*"}}]}, "any_of", "matches no row"),
        ({"any_of": [{"dx3": HEART}]}, "any_of", "`dx1`"),
        ({"any_of": [{}]}, "any_of[0]", "at least 1"),
        ({"where": {"dx1": {"codes": ["I*0"]}}}, "where.dx1.codes", "only at the end"),
        ({"where": {"dx1": {"codes": [389]}}}, "where.dx1.codes", "in quotes"),
        ({"linked": NOTES | {"on": "stay_id"}}, "linked.on", "no column `stay_id`"),
        ({"linked": NOTES | {"on": ["day", "stay_id"]}}, "linked.on", "links no chosen row"),
        ({"linked": NOTES | {"on": ["a", "b", "c"]}}, "linked.on", "or a pair"),
        ({"linked": NOTES | {"where": {"icd": {"codes": "Z*"}}}}, "linked.where.icd", "matches no row of `notes`"),
    ],
)
def test_faults(rows, field, cause, tmp_path):
    assert_problems(problems(chosen, in_folder(tmp_path, TABLES), **rows), {f"extract.events.{field}": cause})


@pytest.mark.parametrize(
    ("cell", "listed", "remedy"),
    [
        ("4280.0", {"codes": "4280"}, {"codes": ["4280", "4280.0"]}),
        ("250.1", {"in": "250.10"}, {"codes": ["250.10", "250.1"]}),
        ("50090-123-01", {"codes": "50090012301"}, {"codes": ["50090012301", "5009012301"]}),
        ("torsemide.", {"in": "torsemide"}, {"codes": "torsemide"}),
        ("I50.9;J18", {"codes": "I50.9"}, {"contains": "I50.9"}),
    ],
)
def test_so_does_a_value_that_a_program_or_a_typist_changed(cell, listed, remedy, tmp_path):
    tables = TABLES | {"stays": f"id,day,code\na,1,{cell}\na,2,{next(iter(listed.values()))}\nb,3,X\n"}
    assert warnings(chosen(in_folder(tmp_path, tables), where={"code": listed}))["extract_code_spellings"].count == 1
    assert chosen(tmp_path, where={"code": remedy}).events.times.tolist() == [1, 2]


@pytest.mark.parametrize(("written", "option"), [("A007", "leading_zeros"), ("a7", "id_case")])
def test_a_link_that_nearly_matches_brings_a_warning_whose_remedy_works(written, option, tmp_path):
    in_folder(tmp_path, TABLES | {"stays": f"id,day,stay\na,1,{written}\nb,2,B1\n", "notes": "stay_id\nA7\nB1\n"})
    extract = EXTRACT | {"events": STAYS | {"linked": NOTES}}
    (notice,) = perr.extract(extract, tmp_path).warnings
    assert (notice.code, f"`{option}`" in notice.message) == ("ids_nearly_match", True)
    mended = perr.extract(extract, tmp_path, **{option: "ignore"})
    assert (mended.events.times.tolist(), mended.warnings) == ([1, 2], [])


VISITS = {"table": "visits"}
FINDINGS = {"table": "findings", "on": "visit", "where": {"icd": HEART}}


@pytest.mark.parametrize(("code", "crossed", "own"), [("I50", [1, 2, 3, 4, 5], [1, 4]), ("J18", [1, 3, 5], [5])])
def test_a_visit_number_that_restarts_brings_a_warning_whose_remedy_works(place, code, crossed, own):
    linked = FINDINGS | {"where": {"icd": {"in": code}}}
    cohort = chosen(place, **VISITS, linked=linked)
    assert cohort.events.times.tolist() == crossed
    assert "set `extract.events.linked.id` to `id`." in warnings(cohort)["link_crosses_patients"].message
    mended = chosen(place, **VISITS, linked=linked | {"id": "id"})
    assert (mended.events.times.tolist(), mended.warnings) == (own, [])


def test_a_link_within_a_link_compares_patients_if_both_have_an_id(place):
    outer = VISITS | {"on": "day", "linked": FINDINGS}
    (notice,) = chosen(place, linked=outer).warnings
    assert "`extract.events.linked.linked.id` to `id`, and give each link around it" in notice.message
    inner = {"linked": FINDINGS | {"id": "id"}}
    assert_problems(problems(chosen, place, linked=outer | inner), {"extract.events.linked": "needs its own `id`"})
    mended = chosen(place, linked=outer | inner | {"id": "id"})
    assert (mended.events.times.tolist(), mended.warnings) == ([1, 4], [])


@pytest.mark.parametrize(
    ("linked", "days"),
    [
        ({"table": "numbered", "on": "stay"}, [1, 3]),
        (FINDINGS | {"on": "id"}, [1, 2, 3, 4]),
        ({"table": "stays", "on": "stay", "where": {"dx1": HEART}}, [1, 3]),
    ],
)
def test_a_row_number_a_link_on_the_patient_and_a_true_key_bring_no_warning(place, linked, days):
    cohort = chosen(place, linked=linked)
    assert (cohort.events.times.tolist(), cohort.warnings) == (days, [])


def test_a_links_patients_are_compared_as_ids_and_withheld(tmp_path):
    tables = {"people": "id\n7\n8\n", "stays": "id,day,visit\n7,1,1\n8,2,1\n8,3,2\n"}
    linked = {"table": "found", "on": "visit", "id": "who", "where": {"who": {"not_in": ["4711"], "max": 4712}}}
    cohort = chosen(in_folder(tmp_path, tables | {"found": "who,visit\n7.0,1\n8.0,2\n"}), linked=linked)
    assert (cohort.events.times.tolist(), "471" in str((cohort.extract, cohort.warnings))) == ([1, 3], False)
    in_folder(tmp_path, {"found": "who,visit\n7,1\n008,2\n,1\n"})
    extract = EXTRACT | {"events": STAYS | {"linked": linked | {"where": None}}}
    assert warnings(perr.extract(extract, tmp_path)).keys() == {"ids_nearly_match", "unknown_patients_ignored"}
    assert perr.extract(extract, tmp_path, leading_zeros="ignore").events.times.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("test", "count"),
    [({"codes": "E11*"}, 2), ({"in": ["E11"]}, 1), ({"starts_with": "E11"}, 2), ({"starts_with": "I50.2"}, 1)],
)
def test_a_code_among_others_or_without_its_dot_is_counted_in_a_database_too(place, test, count):
    assert warnings(chosen(place, **VISITS, where={"dx": test}))["extract_code_spellings"].count == count


@pytest.mark.parametrize(
    ("where", "remedy", "days"),
    [
        ({"revenue": {"codes": "045*"}}, {"revenue": {"codes": ["045*", "456"]}}, [1, 2, 4]),
        ({"revenue": {"starts_with": "045"}}, {"revenue": {"codes": ["045*", "456"]}}, [1, 2, 4]),
        ({"dotted": {"codes": "038*"}}, {"dotted": {"codes": ["038*", "38.11"]}}, [1, 2]),
    ],
)
def test_a_prefix_that_misses_a_code_without_its_zeros_brings_a_warning_whose_remedy_works(place, where, remedy, days):
    (notice,) = chosen(place, table="claims", where=where).warnings
    assert (notice.code, "lost its leading zeros" in notice.message) == ("extract_code_spellings", True)
    mended = chosen(place, table="claims", where=remedy)
    assert (mended.events.times.tolist(), mended.warnings) == (days, [])


@pytest.mark.parametrize(
    "where", [{"icd": {"codes": "041*"}}, {"revenue": {"codes": "045*"}, "icd": {"not_in": ["412"]}}]
)
def test_codes_of_several_widths_and_rows_that_fail_anyway_bring_none(place, where):
    assert chosen(place, table="claims", where=where).warnings == []


def test_a_row_that_two_entries_choose_brings_a_warning(place):
    def listed(*wheres):
        return warnings(perr.extract(EXTRACT | {"events": [STAYS | {"where": where} for where in wheres]}, place))

    assert listed({"dx1": {"starts_with": "J"}}, {"dx2": HEART})["rows_chosen_twice"].count == 1
    assert not listed({"dx1": HEART}, {"dx2": HEART})


def test_endless_links_are_refused():
    linked = NOTES
    for _ in range(500):
        linked = NOTES | {"linked": linked}
    assert_problems(problems(chosen, {}, linked=linked), {"extract.events": "more than 20 tables"})


def test_no_new_place_for_a_where_shows_an_id(place):
    secret = {"id": {"not_in": ["secret"]}}
    rows = STAYS | {"where": secret, "any_of": [secret], "linked": [{"table": "people", "on": "id", "where": secret}]}
    parts = {"streams": {"a.b": rows}, "covariates": {"c": [rows]}, "comparator": rows, "treatment": [STAYS, rows]}
    cohort = perr.extract(EXTRACT | parts | dict.fromkeys(("exclude", "population"), rows), place)
    assert json.dumps(cohort.extract).count("(1 value withheld)") == 3 * 6
    assert "secret" not in str((cohort.extract, cohort.warnings, cohort.attrition, cohort.reading))


def test_a_list_pools_its_tables_in_every_part():
    tables = {
        "old": frame("id,born,sex,died\na,1950,F,2020-09-01\nx,1950,F,\n"),
        "new": pd.DataFrame({"no": ["b", "c"], "dob": pd.to_datetime(["1960-06-01"] * 2), "weight": [70.5, 80]}),
        "one": frame("id,day,till\na,2020-01-01,2020-06-30\nb,2020-03-01,2020-12-31\n"),
        "two": frame("id,day,till\na,2020-07-01,2020-12-31\n"),
    }
    rows = [{"table": table, "id": "id", "time": "day"} for table in ("two", "one")]
    old = {"table": "old", "id": "id", "birth_year": "born", "death_time": "died", "covariates": ["sex"]}
    extract = dict.fromkeys(("population", "treatment", "events"), rows) | {
        "patients": [
            old | {"where": {"died": {"not_in": [None]}}},
            {"table": "new", "id": "no", "birth_date": "dob", "covariates": ["weight"]},
        ],
        "observation": [{"table": table, "id": "id", "entry": "day", "exit": "till"} for table in ("one", "two")],
    }
    cohort = perr.extract(extract, tables)
    assert follow_up(cohort) == {
        "a": ("2020-01-01", "2020-09-01", "2020-01-01"),
        "b": ("2020-03-01", "2020-12-31", "2020-03-01"),
    }
    assert (cohort.event_count, flow(cohort)) == (3, [("patients_where", 4, 3), ("not_in_population", 3, 2)])
    covariates = {name: values.to_pylist() for name, values in cohort.covariates.items()}
    assert covariates == {"age": [70, 59], "sex": ["F", None], "weight": [None, 70.5]}
    twice = tables | {"new": tables["new"].assign(no=["b", "a"])}
    assert_problems(problems(perr.extract, extract, twice), {"new, row 2, column no": "repeats the id at old, row 1"})
    idle = perr.extract(extract | {"events": [rows[0] | {"where": {"day": {"min": "2021-01-01"}}}, rows[1]]}, tables)
    assert "`extract.events[0]` chose no row" in warnings(idle)["extract_table_unmatched"].message


def in_the_manual(word):
    examples = re.findall(r"```json\n(.*?)```", (ROOT / "docs/extracts.md").read_text(encoding="utf-8"), re.DOTALL)
    return json.loads(next(example for example in examples if word in example))


def test_the_manuals_extract_for_claims(tmp_path):
    months = [f"{year}{month:02}" for year in (2019, 2020) for month in range(1, 13)]
    enrolled = {"a": months, "b": months, "esrd": months, "brief": months[:12]}
    tables = {
        "members": "member_id,year_of_birth,sex\na,1950,F\nb,1941,M\nesrd,1960,F\nbrief,1970,M\n",
        "deaths": "member_id,death_date\nb,2020-11-15\n",
        "member_months": "member_id,month\n" + "".join(f"{id},{month}\n" for id in enrolled for month in enrolled[id]),
        "products": "ndc,ingredient\n00054007725,torsemide\n00378020801,Furosemide\n00093005801,tramadol\n",
        "pharmacy": """member_id,fill_date,ndc,days_supply
a,2020-02-01,00093005801,10
a,2020-03-01,00054007725,30
a,2020-04-05,00054007725,30
b,2020-06-01,00378020801,90
""",
        "inpatient": """member_id,from_date,thru_date,paid,dx1,dx2
a,2020-01-25,2020-01-31,9000.50,I5023,
a,2020-02-01,2020-02-04,1000,N179,I5023
b,2020-08-01,2020-08-03,7000,J189,I509
b,2020-10-01,2020-10-03,5000,J189,
""",
        "outpatient": """member_id,service_date,dx1,revenue_code
a,2019-12-31,E119,0510
b,2020-01-01,E119,0450
esrd,2019-05-05,N186,0821
a,2020-05-05,N186,0456
""",
    }
    cohort = perr.extract(in_the_manual("member_months"), in_folder(tmp_path, tables))
    assert follow_up(cohort) == {
        "a": ("2020-01-01", "2020-12-31", "2020-03-01"),
        "b": ("2020-01-01", "2020-11-15", "NaT"),
    }
    assert flow(cohort) == [("look_back", 4, 3), ("excluded", 3, 2)]
    assert {name: dates(times) for name, times in cohort.optional_times.items()} == {
        "death_time": ["NaT", "2020-11-15"],
        "treatment_end": ["2020-05-04", "NaT"],
        "comparator_start": ["NaT", "2020-06-01"],
        "comparator_end": ["NaT", "2020-08-29"],
    }
    assert (events(cohort), cohort.events.amounts.tolist()) == (
        [("a", "2020-01-25"), ("b", "2020-08-01")],
        [10000.5, 7000],
    )
    assert dates(cohort.streams["ed_visits"].times) == ["2020-05-05", "2020-01-01"]
    assert (cohort.covariates["diabetes"].to_pylist(), cohort.covariates["age"].to_pylist()) == ([1, 0], [70, 79])


def test_the_manuals_extract_for_mimic_against_pandas():
    sample = public_path("mimic-iv-demo")
    extract = in_the_manual("diagnoses_icd")
    cohort = perr.extract(extract | {"patients": extract["patients"] | {"table": "patients"}}, sample)
    stays, codes, orders, given = (
        pd.read_csv(sample / f"{name}.csv.gz", dtype=str)
        for name in ("admissions", "diagnoses_icd", "prescriptions", "emar")
    )
    failures = stays[stays.hadm_id.isin(codes.hadm_id[codes.icd_code.str.match("428|I50")])]
    assert events(cohort) == sorted(zip(failures.subject_id, failures.admittime.str[:10], strict=True))
    assert (cohort.event_count, warnings(cohort).keys() & {"placeholder_dates", "link_crosses_patients"}) == (61, set())
    doses = pd.concat([orders, given.rename(columns={"medication": "drug", "charttime": "starttime"})])
    doses = doses[doses.drug.str.contains("furosemide", case=False, na=False)].dropna(subset="starttime")
    first = doses.groupby("subject_id").starttime.min().str[:10]
    assert {id: start for id, (*_, start) in follow_up(cohort).items() if start != "NaT"} == first.to_dict()
