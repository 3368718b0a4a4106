"""A first look at files: their rows, their values, and the guesses."""

import gzip
import io

import pandas as pd
import pytest

from perr.errors import InvalidInputError
from perr.inputs import table as table_module
from perr.inputs.options import FileFormat
from perr.inputs.preview import columns as columns_module
from perr.inputs.preview.tables import preview_files, preview_zip
from perr.inputs.readers import delimited
from perr.inputs.table_file import TableFile
from perr.limits import Limits
from tests.inputs.extracts.hospital import TABLES, zipped

VISITS = pd.DataFrame(
    {
        "Study No": ["007", "008", "007"],
        "Seen on": pd.to_datetime(["2020-03-14", "2019-12-31", "2020-01-02"]).date,
        "Ward": ["Médecine", None, "Médecine"],
    }
)


def preview(files, **format):
    sources = [
        TableFile(name, io.BytesIO(each.encode() if isinstance(each, str) else each)) for name, each in files.items()
    ]
    return preview_files(sources, FileFormat(**format), Limits())


def saved(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "row_numbers"),
    [
        (VISITS.to_csv(index=False), [2, 3, 4]),
        (gzip.compress(VISITS.to_csv(index=False, sep="\t", na_rep="NA").encode("utf-16")), [2, 3, 4]),
        (f"Visits, all wards\n\n{VISITS.to_csv(index=False, sep=';')}\n(3 rows)\n".encode("cp1252"), [4, 5, 6]),
        (saved(lambda stream: VISITS.to_excel(stream, index=False, startrow=2)), [4, 5, 6]),
        (saved(VISITS.to_parquet), [1, 2, 3]),
    ],
    ids=["csv", "gzipped UTF-16", "title and semicolons", "xlsx", "parquet"],
)
def test_every_kind_of_file_gives_the_same_table(content, row_numbers):
    (table,) = preview({"visits": content}).tables
    ids, dates, wards = table.columns
    assert [column.header for column in table.columns] == list(VISITS)
    assert (table.rows, table.row_numbers, table.first_rows[0]) == (3, row_numbers, ["007", "2020-03-14", "Médecine"])
    assert [(each.value, each.rows) for each in ids.common] == [("007", 2), ("008", 1)]
    assert (dates.holds, dates.first_day, dates.last_day, dates.common) == ("date", "2019-12-31", "2020-03-14", [])
    assert (wards.holds, wards.filled, wards.distinct) == ("text", 2, 1)
    assert (table.suggested["id"], table.suggested["time"]) == ("Study No", "Seen on")


def test_counts_are_exact_over_many_batches_or_else_not_given(monkeypatch):
    monkeypatch.setattr(table_module, "BATCH_BYTES", 500)
    monkeypatch.setattr(delimited, "BLOCK_SIZE", 300)
    monkeypatch.setattr(columns_module, "MOST_COUNTED", 100)
    rows = "".join(
        f"{row},{'abc'[row % 7 % 3]},2020-01-{1 + row % 28:02} {row % 24:02}:{row % 60:02}\n" for row in range(700)
    )
    (table,) = preview({"a.csv": f"id,kind,date\n{rows}"}).tables
    ids, kinds, dates = table.columns
    assert (table.rows, len(table.first_rows), ids.distinct, ids.common, dates.distinct) == (700, 5, None, [], 28)
    assert [(each.value, each.rows) for each in kinds.common] == [("a", 300), ("b", 200), ("c", 200)]


@pytest.mark.parametrize(("order", "first_day"), [(None, None), ("dmy", "2020-02-01"), ("mdy", "2020-01-02")])
def test_the_order_of_dates_is_never_guessed(order, first_day):
    (table,) = preview({"a.csv": "id,date\n1,01/02/2020\n"}, date_order=order).tables
    assert table.columns[1].first_day == first_day


def test_syntheas_tables_are_guessed_from_a_zip_as_from_files():
    from_files = preview({f"{name}.csv": text for name, text in TABLES.items()})
    from_zip = preview_zip(TableFile("all.zip", io.BytesIO(zipped())), FileFormat(), Limits())
    for found in (from_files, from_zip):
        parts = {part: name.rpartition("/")[2] for part, name in found.parts.items()}
        assert (found.kind, parts) == (
            "tables",
            {
                "patients": "patients",
                "observation": "payer_transitions",
                "treatment": "medications",
                "events": "encounters",
            },
        )
        guesses = {table.name.rpartition("/")[2]: table.suggested.items() for table in found.tables}
        assert guesses["patients"] >= {"id": "Id", "birth_date": "BIRTHDATE", "death_time": "DEATHDATE"}.items()
        assert (
            guesses["encounters"]
            >= {"id": "PATIENT", "time": "START", "end": "STOP", "category": "ENCOUNTERCLASS"}.items()
        )


def test_a_number_is_not_taken_for_a_time_by_part_of_a_word_or_if_it_is_a_flag():
    rows = "".join(f"{row},{row},{row},{row % 2},{row % 2},{row % 5},{300 + row}\n" for row in range(50))
    (table,) = preview({"a.csv": f"id,spending,attendances,treated,died,admissions,last_seen\n{rows}"}).tables
    assert table.suggested == {"id": "id", "exit": "last_seen", "end": "last_seen"}


def test_names_are_distinct_and_fit_a_form():
    names = ['a "b".csv', "a b.csv", "format.csv", "?.csv"]
    assert [table.name for table in preview(dict.fromkeys(names, "id,date\n")).tables] == [
        "a_b",
        "a_b_2",
        "format_2",
        "table",
    ]


def test_a_file_that_is_no_table_is_listed_and_refused_only_if_all_are():
    bad = {"numbers.csv": "1,2\n3,4\n", "cut.xlsx": saved(VISITS.to_excel)[:500], "ragged.csv": "id,date\n1,2,3\n"}
    unread = preview(bad | {"good.csv": "id,date\n"}).unread
    assert [(each.file, each.row) for each in unread] == [("numbers.csv", None), ("cut.xlsx", None), ("ragged.csv", 2)]
    with pytest.raises(InvalidInputError, match=r"numbers\.csv: has no row of headers"):
        preview(bad)


@pytest.mark.parametrize(
    "title",
    [
        "Notfallbesuche, Stand Juli 2022;",
        "Besuche, Notaufnahme, Nord, vorläufig",
        "Notfallbesuche;Stand: 31.07.2022",
        "Notfallbesuche;Station Nord",
        "Klinikum;Notaufnahme;Nord\n\nExport;vorläufig",
    ],
)
def test_a_title_is_not_taken_for_the_header(title):
    text = f"{title}\nPatienten-Nr;Datum\ns-01;06.11.2018\ns-02;13.01.2019\n"
    (table,) = preview({"a.csv": text}).tables
    assert ([column.header for column in table.columns], table.rows) == (["Patienten-Nr", "Datum"], 2)


@pytest.mark.parametrize("rows", ["ann,none given\nbob,2020-01-01\n", "a1,unknown\na2,5\n", "ann,ED\nbob,clinic\n"])
def test_a_first_record_of_words_is_not_taken_for_the_header(rows):
    (table,) = preview({"a.csv": f"who,seen\n{rows}"}).tables
    assert ([column.header for column in table.columns], table.rows) == (["who", "seen"], 2)
