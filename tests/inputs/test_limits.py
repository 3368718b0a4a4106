"""Small files that would unpack to something huge are refused while memory is still small."""

import gzip
import io
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from perr.errors import TooLargeError
from perr.limits import GIB, MIB, Limits
from tests.inputs.forms import FORMS, saved
from tests.inputs.loading import from_files, refusal

ONE_ROW = pd.DataFrame({"id": [1.0], "exit": [9.0]})
THREE_EACH = (
    pd.DataFrame({"id": [1, 2, 3], "exit": 9, "a": 1, "b": 1, "c": 1}),
    pd.DataFrame({"id": [1, 2, 3], "time": 1}),
)
MEMORY_CAP = 600 * MIB
LOAD_EACH = """
import sys
from pathlib import Path
from perr.inputs.files import FileFormat, TableFile, cohort_from_files
from perr.errors import InvalidInputError, TooLargeError
from perr.limits import Limits

for path in sorted(Path(sys.argv[1]).iterdir()):
    source = TableFile(path.name, path.open("rb"))
    try:
        cohort_from_files(source, source, format=FileFormat(), limits=Limits())
    except (InvalidInputError, TooLargeError) as error:
        print(type(error).__name__, error)
print(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


@pytest.mark.parametrize("form", ["csv", "gzip", "sql-server", "xlsx", "parquet", "stata", "xpt"])
@pytest.mark.parametrize("limit", ["max_patients", "max_events", "max_covariates"])
def test_counts_are_limited(limit, form):
    files = [FORMS[form](table) for table in THREE_EACH]
    assert from_files(*files, Limits(**{limit: 3})).patient_count == 3
    assert f"PERR_{limit.upper()}" in str(refusal(from_files, *files, Limits(**{limit: 2})))


@pytest.mark.parametrize("form", ["gzip", "xlsx", "parquet"])
def test_the_unpacked_size_is_limited(form):
    content = FORMS[form](pd.DataFrame({"id": range(500), "exit": 9, "note": "x" * 2_000}))
    assert len(content) < 100_000
    assert from_files(content).patient_count == 500
    with pytest.raises(TooLargeError, match="PERR_MAX_UNPACKED_BYTES"):
        from_files(content, limits=Limits(max_unpacked_bytes=500_000))


def gzipped(first, repeated, size):
    return gzip.compress(first) + gzip.compress(repeated * (16 * MIB // len(repeated))) * (size // (16 * MIB))


def workbook_with(changes):
    """A real workbook in which each named part has some text replaced."""
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(FORMS["xlsx"](ONE_ROW))) as original,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as changed,
    ):
        for name in original.namelist():
            old, new = changes.get(name, (b"", b""))
            assert old in original.read(name)
            changed.writestr(name, original.read(name).replace(old, new, 1))
    return packed.getvalue()


def workbook_of_one_long_text():
    long = np.random.default_rng(0).bytes(MIB).hex().encode()
    rows = b'<row><c><v>1</v></c><c t="s"><v>0</v></c></row>' * 5_000
    table = b'<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main" uniqueCount="4000000000">'
    kind = b"application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    types = b'<Override PartName="/xl/sharedStrings.xml" ContentType="%s"/></Types>' % kind
    changes = {"xl/worksheets/sheet2.xml": (b"</sheetData>", rows + b"</sheetData>")}
    packed = io.BytesIO(workbook_with(changes | {"[Content_Types].xml": (b"</Types>", types)}))
    with zipfile.ZipFile(packed, "a") as archive:
        archive.writestr("xl/sharedStrings.xml", table + b"<si><t>" + long + b"</t></si></sst>")
    return packed.getvalue()


def parquet_of_one_long_text():
    rows = 100_000
    note = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), ["x" * MIB])
    table = pa.table({"id": np.arange(rows), "exit": np.ones(rows), "note": note})
    return saved(lambda file: pq.write_table(table, file, store_schema=False, dictionary_pagesize_limit=GIB))


def stata_of_one_long_text():
    """Stata stores a long text once. pandas would take minutes to find that out, so it is put in afterwards."""
    table = pd.DataFrame({"id": range(5_000), "exit": 9, "note": "short"})
    content = saved(lambda file: table.to_stata(file, version=118, convert_strl=["note"]))
    long = b"x" * 2 * MIB + b"\0"
    content = content.replace(struct.pack("<I", 6) + b"short\0", struct.pack("<I", len(long)) + long)
    at = content.index(b"<map>") + len(b"<map>") + 11 * 8
    return content[:at] + struct.pack("<Q", content.index(b"<value_labels>")) + content[at + 8 :]


def stata_claiming(rows):
    content = FORMS["stata"](ONE_ROW)
    return content.replace(b"<N>" + struct.pack("<Q", 1), b"<N>" + struct.pack("<Q", rows))


def sas_claiming(rows):
    content = gzip.decompress((Path(__file__).parent / "fixtures" / "patients.sas7bdat.gz").read_bytes())
    count_at = content.index(b"\xf7" * 4) + 48
    assert struct.unpack_from("<Q", content, count_at) == (3,)
    return content[:count_at] + struct.pack("<Q", rows) + content[count_at + 8 :]


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.slow
def test_bombs_are_refused_at_the_default_limits_under_a_memory_cap(tmp_path):
    sheet, end = "xl/worksheets/sheet2.xml", b"</sheetData>"
    many_rows = pa.table({"id": np.zeros(6_000_000, np.int8), "exit": np.zeros(6_000_000, np.int8)})
    too_large, too_many = "PERR_MAX_UNPACKED_BYTES", "PERR_MAX_PATIENTS"
    bombs = {
        "gzip-of-rows": (gzipped(b"id,exit\n", b"1,9\n", 5 * GIB), "times its size"),
        "gzip-of-one-line": (gzipped(b"id,exit\n", b"a", 16 * MIB), "million characters"),
        "gzip-of-empty-lines": (gzipped(b"id,exit\n", b"\n", 16 * MIB), too_many),
        "parquet-of-rows": (saved(lambda file: pq.write_table(many_rows, file)), too_many),
        "parquet-of-text": (parquet_of_one_long_text(), too_large),
        "sas-of-rows": (sas_claiming(2**30), too_many),
        "stata-of-rows": (stata_claiming(2**30), too_many),
        "stata-of-text": (stata_of_one_long_text(), too_large),
        "xlsx-of-a-far-row": (workbook_with({sheet: (end, b'<row r="4000000000"/>' + end)}), "more rows than a sheet"),
        "xlsx-of-text": (workbook_of_one_long_text(), too_large),
        "xlsx-of-rows": (workbook_with({sheet: (end, b"<row/>" * 10_000_000 + end)}), "times its size"),
    }
    for name, (content, _) in bombs.items():
        (tmp_path / name).write_bytes(content)
    output = subprocess.run([sys.executable, "-c", LOAD_EACH, tmp_path], capture_output=True, text=True, check=True)
    *answers, peak_kib = output.stdout.splitlines()
    for name, answer in zip(sorted(bombs), answers, strict=True):
        assert name in answer
        assert bombs[name][1] in answer
    assert int(peak_kib) * 1024 < MEMORY_CAP
