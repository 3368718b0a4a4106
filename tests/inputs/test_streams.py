"""The streams beside the events, in JSON and as a third table."""

from dataclasses import replace

import pandas as pd
import pytest

import perr
from perr.cohort.unreadable import unreadable_column
from perr.design import NotAtRiskDesign
from perr.inputs.options import FileFormat
from perr.inputs.preview.tables import preview_files
from perr.limits import Limits
from perr.method.pauses import pause_lengths
from perr.simulation.files import as_payload, write_csv_files
from tests.inputs.loading import assert_problems, dates, from_files, from_json, problems, refusal, source, warnings

PATIENTS = "id,exit,treatment_start\n" + "\n".join(f"p{k},100,{50 + k}" for k in range(8))
EVENTS = "id,time\np0,5"
WHOLE = [
    {
        **{"id": "a", "entry": "2020-01-01", "exit": "2020-12-31", "match_set": "s1", "covariates": {"sex": "F"}},
        **{"treatment_start": "2020-03-01", "treatment_end": "2020-05-01", "death_time": "2020-11-30"},
        **{"events": ["2020-02-02", "2020-04-04"], "event_ends": ["2020-02-05", None]},
        **{"event_counts": [2, 1], "event_amounts": [1250.125, None]},
        "streams": {
            "ED Visits": ["2020-06-06", "2020-01-09"],
            "stays": {"times": ["2020-07-07"], "ends": ["2020-07-09"], "counts": [3], "amounts": [0.1]},
        },
    },
    {
        **{"id": "b", "entry": "2020-01-01", "exit": "2020-12-31", "streams": {"ed_visits": {"times": ["2020-08-13"]}}},
        **{"comparator_start": "2020-02-01", "comparator_end": "2020-02-20", "covariates": {"sex": "M"}},
    },
]


def with_streams(streams, **options):
    return from_files(PATIENTS, EVENTS, streams=streams, **options)


def test_both_json_forms_give_streams_under_one_spelling():
    cohort = from_json(WHOLE)
    assert cohort.stream_sizes == {"ed_visits": 3, "stays": 1}
    visits, stays = cohort.streams["ed_visits"], cohort.streams["stays"]
    assert (visits.owners.tolist(), dates(visits.times)) == ([0, 0, 1], ["2020-01-09", "2020-06-06", "2020-08-13"])
    assert (dates(stays.ends), stays.counts.tolist(), stays.amounts.tolist()) == (["2020-07-09"], [3], [0.1])
    assert list(visits.columns) == ["times"]
    assert not cohort.warnings


def test_a_whole_cohort_is_written_and_read_back(tmp_path):
    cohort = from_json(WHOLE)
    files = perr.read_cohort(*write_csv_files(cohort, tmp_path))
    assert files.sha256 == cohort.sha256
    assert list(warnings(files)) == ["event_counts_read"]
    assert perr.read_cohort(as_payload(files)).sha256 == cohort.sha256
    assert [(each.table, each.rows) for each in files.reading.files] == [("patients", 2), ("events", 2), ("streams", 4)]


def test_one_workbook_holds_all_three_and_the_preview_finds_them(tmp_path):
    cohort, book = from_json(WHOLE), tmp_path / "cohort.xlsx"
    with pd.ExcelWriter(book) as writer:
        for path, sheet in zip(write_csv_files(cohort, tmp_path), ("Patients", "Events", "Other"), strict=True):
            pd.read_csv(path).to_excel(writer, sheet_name=sheet, index=False)
    assert perr.read_cohort(book, book, streams=book).sha256 == cohort.sha256
    preview = preview_files([source(book.name, book.read_bytes())], FileFormat(), Limits())
    assert (preview.kind, preview.parts) == ("cohort", {"patients": "Patients", "events": "Events", "streams": "Other"})
    assert preview.tables[0].recognised.patients["treatment_end"] == "treatment_end"


def test_a_long_table_in_memory_takes_streams_under_other_headers():
    long = pd.DataFrame({"id": [1, 1, 2], "exit": 100, "event_time": [3, 4, None]})
    streams = pd.DataFrame({"MRN": [2, 1], "kind": pd.Categorical(["falls", "falls"]), "day": [7, 8]})
    cohort = perr.read_cohort(long, streams=streams, columns={"streams": {"stream": "kind", "time": "day"}})
    assert cohort.streams["falls"].times.tolist() == [8, 7]


def test_a_name_that_was_typed_otherwise_does_not_split_a_stream():
    names = ("falls", "Falls", "falls", "falls.", "\uff46alls")
    cohort = from_files("id,exit\na,9", streams="id,stream,time\n" + "".join(f"a,{name},1\n" for name in names))
    assert (cohort.stream_sizes, warnings(cohort)["stream_spellings_merged"].count) == ({"falls": 5}, 2)


def test_a_streams_date_settles_the_order_of_all():
    cohort = from_files("id,entry,exit\na,01/02/2020,03/04/2020", streams="id,stream,time\na,falls,25/02/2020")
    assert dates(cohort.entry) == ["2020-02-01"]


def test_records_follow_the_events_rules():
    streams = "id,stream,time\np0,falls,\nzz,falls,4\nP1,falls,4\np2,falls,2020-01-01"
    expected = {
        "streams.csv, row 2, column time": "every record needs a time",
        "streams.csv, row 3, column id": "is not the id of any patient",
        "streams.csv, row 4, column id": "`id_case`",
        "streams.csv, row 5, column time": "is a date, but most times are numbers",
    }
    assert_problems(problems(with_streams, streams), expected)
    cohort = with_streams(
        "id,stream,time,ward\nzz,falls,x,1\nP1,falls,4,1", unknown_patients="ignore", id_case="ignore"
    )
    assert cohort.stream_sizes == {"falls": 1}
    assert warnings(cohort).keys() == {"unknown_patients_ignored", "columns_ignored"}


@pytest.mark.parametrize(("name", "cause"), [("Events", "own events"), ("", "is missing"), ("x" * 61, "1 to 60")])
def test_names_that_are_refused(name, cause):
    found = problems(with_streams, f"id,stream,time\np0,falls,1\np1,{name},2")
    assert_problems(found, {"streams.csv, row 3, column stream": cause})


@pytest.mark.parametrize(
    "names",
    [
        [f"Mrs Secret{k} fell" for k in range(8)],
        [f"secret{k}" for k in range(3000)],
        ["falls"] * 8 + [f"secret{k}" for k in range(5)],
    ],
)
def test_free_text_is_refused_and_never_quoted(names):
    streams = "\n".join(["id,stream,time", *(f"p{k % 8},{name},3" for k, name in enumerate(names))])
    patients = [{"id": k, "exit": 9, "streams": {name: [3] for name in names[k::8]}} for k in range(8)]
    for error in (refusal(with_streams, streams), refusal(from_json, patients)):
        assert "no ids or free text" in str(error)
        assert "secret" not in str(error).lower()


def test_a_column_of_ids_is_refused_however_short():
    found = problems(with_streams, "id,stream,time\np0,p0,1\np1,p1,2")
    assert_problems(found, {"streams.csv, column stream": "each belong to one patient"})


def test_records_count_towards_the_limit_on_events():
    streams = "id,stream,time\np0,falls,1\np1,falls,2"
    assert with_streams(streams, limits=Limits(max_events=3)).stream_sizes == {"falls": 2}
    assert_problems(problems(with_streams, streams, limits=Limits(max_events=2)), {"cohort": "PERR_MAX_EVENTS"})


def test_a_warning_tells_which_stream_and_column_but_quotes_no_rare_name():
    rows = [f"p{k},{name},10,12,5" for k in range(6) for name in ("stays", "falls")]
    rows += ["p0,stays,20,19,5", "p1,falls,20,21,free", "p2,secret,20,never,5"]
    cohort = with_streams("\n".join(["id,stream,time,end,amount", *rows]))
    found = {
        (stream, column): notice.message
        for stream in cohort.streams
        for column in ("ends", "counts", "amounts")
        if (notice := unreadable_column(cohort, stream, column))
    }
    assert found.keys() == {("stays", "ends"), ("falls", "amounts"), ("secret", "ends")}
    assert "streams.csv, row 14, column end" in found["stays", "ends"]
    assert "secret" not in str(cohort.warnings)


@pytest.mark.parametrize(
    ("streams", "place", "cause"),
    [
        ([1], "", "must be an object"),
        ({"falls": 3}, ".falls", "must be a list of times"),
        ({"falls": {"time": [3]}}, ".falls", "an object with `times`"),
        ({"falls": [3, "soon"]}, ".falls[1]", "neither a number nor a date"),
        ({"falls": {"times": [3, None]}}, ".falls.times[1]", "is missing"),
        ({"falls": {"times": [3], "ends": []}}, ".falls.ends", "as long as `times`"),
        ({"events": [3]}, "", "own events"),
    ],
)
def test_faults_in_json_have_their_path(streams, place, cause):
    found = problems(from_json, [{"id": "a", "exit": 9, "streams": streams}])
    assert_problems(found, {f"patients[0].streams{place}": cause})


def test_an_unreadable_end_stops_only_the_stream_that_has_it():
    rows = [f"p{k},{name},{day},{day + 1}" for k in range(8) for name in ("stays", "falls") for day in (5 + k, 70 + k)]
    cohort = with_streams("\n".join(["id,stream,time,end", *rows, "p0,stays,20,never"]))
    assert pause_lengths(replace(cohort, outcome="falls"), NotAtRiskDesign(during_events=True)).tolist() == [1] * 16
    with pytest.raises(perr.NotAnalysableError, match="In the stream `stays`, some ends"):
        pause_lengths(replace(cohort, outcome="stays"), NotAtRiskDesign(during_events=True))
