import gzip

import pytest
from pydantic import ValidationError

from perr.inputs.options import FileFormat
from perr.inputs.readers import delimited
from tests.inputs.loading import assert_problems, from_files, problems, refusal, warnings

CLEAN = "id,exit,site\na,9,Zürich\nb,8,\n"


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        gzip.compress(CLEAN.encode("utf-16")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.replace(",", "|").strip(),
        CLEAN.replace(",", "  ,  "),
        CLEAN.replace("\n", ",,\n"),
        'id,exit,site\n="a",9,Zürich\n"=""b""",8,=""\n',
        "sep=;\n" + CLEAN.replace(",", ";"),
        'A 5" title, with id in it\n"Made\non Monday"\n' + CLEAN,
        '"id", "exit", "site"\n"a", "9", "Zürich"\n"b", "8", ""\n',
        "id,exit,site\n\n  \na,9,Zürich\n,,\n,\nb,8,\n\n(2 rows affected)\n\nCompletion time: 2020-12-31T10:00\n",
        " id | exit | site\n----+------+------\n a | 9 | Zürich\n b | 8 |\n(2 rows)\n",
    ],
)
def test_ways_to_save_the_same_table(content):
    assert from_files(content).sha256 == from_files(CLEAN).sha256


@pytest.mark.parametrize(
    ("encoding", "sites"),
    [
        ("cp1252", ["São Paulo", "Besançon", "St Mary’s"]),
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург", "Нижний Новгород"]),
        ("cp932", ["東京都立病院", "大阪市の総合医療センター", "さいたま赤十字病院"]),
    ],
)
def test_a_code_page_is_assumed_aloud_or_given(encoding, sites):
    content = ("id,exit,site\n" + "".join(f"{k},9,{site}\n" for k, site in enumerate(sites))).encode(encoding)
    assumed, given = from_files(content), from_files(content, encoding=encoding)
    assert assumed.covariates["site"].to_pylist() == given.covariates["site"].to_pylist() == sites
    assert encoding in warnings(assumed)["encoding_assumed"].message
    assert "encoding_assumed" not in warnings(given)


def test_a_wrong_encoding_is_refused_at_its_row():
    assert_problems(
        problems(from_files, CLEAN.encode("cp1252"), encoding="utf-8"), {"patients.csv, row 2": "not utf-8"}
    )


@pytest.mark.parametrize("name", ["klingon", "base64", "idna", "utf\x008"])
def test_only_text_encodings_can_be_named(name):
    with pytest.raises(ValidationError, match="not a known text encoding"):
        FileFormat(encoding=name)


@pytest.mark.parametrize("block_size", [1, 40, 2**20])
def test_rows_are_numbered_as_the_lines_of_the_file(block_size, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_SIZE", block_size)
    lines = ["A title", "", "id,exit,note"]
    expected = []
    for k in range(400):
        if k % 50 == 7:
            expected.append(len(lines) + 1)
        note = ['"two', 'lines, ""quoted"""'] if k % 60 == 0 else ["plain"]
        lines += [f"p{k},{'never' if k % 50 == 7 else 9},{note[0]}", *note[1:], *[""] * (k % 9 == 0)]
    error = refusal(from_files, "\r\n".join(lines))
    assert [(p.file, p.row, p.column) for p in error.problems] == [("patients.csv", row, "exit") for row in expected]
    cohort = from_files("\r\n".join(lines).replace("never", "9"))
    assert cohort.patient_count == 400
    assert set(cohort.covariates["note"].to_pylist()) == {"plain", 'two\nlines, "quoted"'}


@pytest.mark.parametrize(
    ("content", "place", "cause"),
    [
        ("id,exit\na,9\nb,8,5\n", "patients.csv, row 3", "more cells than the header"),
        ("id,exit\n1,8,5\n", "patients.csv, row 2", "decimal comma"),
        ("id,exit\na,9\nb,8\nTotal,17\n", "patients.csv, row 4, column id", "row of totals"),
        ('id,exit,x\na,9,"open\nb,8,y\n', "patients.csv, row 2", "never closed"),
        ("id,exit\na,9\nb,\x008\n", "patients.csv, row 3", "null bytes"),
        ("id,exit\na,9\nTotal: 1 patient\n", "patients.csv, row 3, column exit", "is missing"),
        (gzip.compress(CLEAN.encode())[:-9], "patients.csv", "incomplete gzip"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "patients.csv", "xls"),
    ],
)
def test_broken_files_are_refused(content, place, cause):
    assert_problems(problems(from_files, content), {place: cause})


def test_a_short_row_is_filled_and_pointed_out():
    loaded = from_files("id,exit,treatment_start\na,9,4\nb,8\n")
    assert loaded.exit.tolist() == [9, 8]
    assert "patients.csv, row 3" in warnings(loaded)["short_rows"].message


def test_a_row_in_another_encoding_does_not_split_a_category():
    content = "id,exit,site\n1,9,Zürich\n2,9,Zürich\n".encode() + "3,9,Zürich\n".encode("cp1252")
    loaded = from_files(content)
    assert loaded.covariates["site"].to_pylist() == ["Zürich"] * 3
    assert "encoding_assumed" in warnings(loaded)


def test_full_width_digits_are_digits():
    plain = "id,entry,exit,bmi\na,2020/1/5,2020年12月31日,22.5\n"
    wide = plain.translate({ord(mark): ord(mark) + 0xFEE0 for mark in "0123456789./"})
    assert from_files(wide).sha256 == from_files(plain).sha256
