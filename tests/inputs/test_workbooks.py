"""Workbooks as other programs than Excel write them, and what calamine alone would lose."""

import datetime
import io
import struct
import zipfile
from pathlib import Path

import openpyxl
import pytest

from perr.errors import TooLargeError
from tests.inputs.forms import saved
from tests.inputs.loading import assert_problems, dates, from_files, problems, warnings

FIXTURES = Path(__file__).parent / "fixtures"
SHEET = "xl/worksheets/sheet1.xml"


def workbook(*rows, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for address, value in cells.items():
        book.active[address] = value
    return saved(book.save)


def packed(parts):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return stream.getvalue()


def changed(content, part, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[part]
    return packed(parts | {part: parts[part].replace(old, new)})


def record(kind, data=b""):
    assert len(data) < 0x80
    return bytes([kind] if kind < 0x80 else [kind & 0x7F | 0x80, kind >> 7]) + bytes([len(data)]) + data


def wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb(rows):
    """`rows` has each row's cells by column, both counted from 0. Bytes are an error's code."""
    texts, body = [], b""
    for number, cells in rows.items():
        body += record(0, struct.pack("<I", number) + bytes(13))
        for column, value in cells.items():
            place = struct.pack("<II", column, 0)
            if isinstance(value, str):
                body += record(7, place + struct.pack("<I", len(texts)))
                texts.append(record(19, b"\0" + wide(value)))
            else:
                body += (
                    record(3, place + value)
                    if isinstance(value, bytes)
                    else record(5, place + struct.pack("<d", value))
                )
    link = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
    parts = {
        "_rels/.rels": '<Relationships><Relationship Id="rId1" Target="xl/workbook.bin"/></Relationships>',
        "xl/_rels/workbook.bin.rels": link,
        "xl/workbook.bin": record(156, bytes(8) + wide("rId1") + wide("Data")) + record(144) + record(132),
        "xl/sharedStrings.bin": record(159, struct.pack("<II", len(texts), len(texts))) + b"".join(texts),
        "xl/worksheets/sheet1.bin": record(148, bytes(16)) + record(145) + body + record(146),
    }
    return packed(parts)


def test_east_asian_date_formats_are_dates():
    loaded = from_files((FIXTURES / "cjk.xlsx").read_bytes())
    assert (set(dates(loaded.entry)), set(dates(loaded.exit))) == ({"2020-01-01"}, {"2020-12-31"})


def test_a_strict_workbook_is_read():
    assert from_files((FIXTURES / "strict.xlsx").read_bytes()).exit.tolist() == [700] * 6


def test_formulas_whose_zeros_are_placeholders_are_refused():
    content = (FIXTURES / "formula.xlsx").read_bytes()
    assert_problems(
        problems(from_files, content), {"patients.csv, sheet Sheet1, row 2, column age": "open the workbook"}
    )
    assert from_files(content, covariates={"age": "ignore"}).patient_count == 6
    calculated = changed(content, "xl/workbook.xml", b' fullCalcOnLoad="1"', b"")
    assert from_files(calculated).covariates["age"].to_pylist() == [0] * 6
    given_values = changed(content, SHEET, b"<f>2020-E3</f><v>0</v>", b"<f>2020-E3</f><v>70</v>")
    assert from_files(given_values).covariates["age"].to_pylist()[:2] == [0, 70]


def test_an_end_that_was_never_calculated_is_only_unreadable():
    loaded = from_files("id,exit\na,9\n", workbook(["id", "time", "end"], ["a", 1, "=B2+2"], ["a", 5, 6]))
    assert warnings(loaded)["event_ends_unreadable"].count == 1


def test_an_error_is_not_taken_for_never_treated():
    content = workbook([], [None, "id", "exit", "treatment_start"], [None, 1, 9, "#N/A"], [None, 2, 9, "#DIV/0!"])
    assert_problems(
        problems(from_files, content), {"patients.csv, sheet Sheet, row 4, column treatment_start": "neither"}
    )


def test_long_ids_keep_their_digits():
    content = changed(workbook(["id", "exit"], [777, 9]), SHEET, b">777<", b">12345678901234567891<")
    assert from_files(content).ids.to_pylist() == ["12345678901234567891"]


def test_a_date_before_the_workbooks_first_day_is_kept():
    content = workbook(["id", "exit", "born"], [1, 9, datetime.date(1898, 5, 6)])
    assert from_files(content).covariates["born"].to_pylist() == ["1898-05-06"]


def test_a_stray_cell_in_the_far_corner_is_only_a_warning():
    loaded = from_files(workbook(["id", "exit"], [1, 9], XFD90000="x"))
    assert loaded.patient_count == 1
    assert "row 90000" in warnings(loaded)["columns_ignored"].message


def test_cells_need_no_address():
    content = changed(workbook(["id", "exit"], [1, "#REF!"]), SHEET, b' r="B2"', b"")
    assert_problems(problems(from_files, content), {"patients.csv, sheet Sheet, row 2, column exit": "neither"})


def test_a_binary_workbook_is_read_with_its_errors():
    header = {2: {1: "id", 2: "exit", 3: "treatment_start"}}
    loaded = from_files(xlsb(header | {3: {1: "a", 2: 9.5, 3: 4}, 5: {1: 7, 2: 3, 3: b"\x2a"}}))
    assert loaded.sha256 == from_files("id,exit,treatment_start\na,9.5,4\n7,3,\n").sha256
    found = problems(from_files, xlsb(header | {3: {1: "a", 2: 9, 3: b"\x17"}}))
    assert_problems(found, {"patients.csv, sheet Data, row 4, column treatment_start": "neither"})
    with pytest.raises(TooLargeError, match="far from its table"):
        from_files(xlsb(header | {5000: {16_000: 1}}))
