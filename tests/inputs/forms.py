"""A reference case written again as each program would save it."""

import gzip
import io
import tempfile
from functools import cache
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat

TIMES = ("entry", "exit", "treatment_start", "time", "end")
OTHER_NAMES = {"id": "Patient ID", "entry": "start_date", "exit": "EndDate", "time": "Event Date"}


@cache
def tables_of(folder):
    """The patients and the events. As pandas reads them, `match_set` is a float with gaps."""
    tables = [pd.read_csv(folder / name, float_precision="round_trip") for name in ("patients.csv", "events.csv")]
    for table in tables:
        for name in table.columns.intersection(TIMES):
            if not pd.api.types.is_numeric_dtype(table[name]):
                table[name] = pd.to_datetime(table[name])
    return tables


def text(table, **options):
    return table.to_csv(**({"index": False, "lineterminator": "\n"} | options))


def late_in_the_day(table):
    dated = table.select_dtypes("datetime").columns
    return table.assign(**{name: table[name] + pd.Timedelta("23:45:10") for name in dated})


def excel_german(table):
    body = text(table, sep=";", decimal=",", date_format="%d.%m.%Y", lineterminator="\r\n")
    empty = ";" * (table.shape[1] - 1) + "\r\n"
    return f"Auszug für die Studie{empty}{empty}{body}{empty}{empty}".encode("cp1252")


def excel_unicode(table):
    spaced = table.rename(columns=lambda name: f" {name.replace('_', ' ').title()} ")
    return text(spaced, sep="\t", date_format="%m/%d/%Y", lineterminator="\r\n").encode("utf-16")


def sql_server(table):
    header, body = text(late_in_the_day(table), na_rep="NULL", date_format="%Y-%m-%d %H:%M:%S.000").split("\n", 1)
    rule = ",".join("-" * max(2, len(name)) for name in table)
    return f"{header}\n{rule}\n{body}\n({len(table)} rows affected)\n".encode("utf-8-sig")


def r_csv(table):
    numbered = table.set_axis(range(1, len(table) + 1))
    return text(numbered, index=True, na_rep="NA").encode()


def sas_csv(table, date_format="%d%b%Y"):
    written = table.copy()
    for name in table.select_dtypes("datetime"):
        written[name] = late_in_the_day(table)[name].dt.strftime(date_format).str.upper()
    return text(written.rename(columns=str.upper), na_rep=".").encode()


def shuffled_with_gaps(table):
    shuffled = table.sample(frac=1, random_state=0)[table.columns[::-1]]
    return text(shuffled).replace("\n", "\n\n").encode()


def xlsx(table):
    workbook = openpyxl.Workbook(write_only=True)
    workbook.create_sheet("Notes").append(["An extract for the study"])
    sheet = workbook.create_sheet("Data")
    for row in (["An extract"], [], list(table.columns)):
        sheet.append(row)
    for row in late_in_the_day(table).itertuples(index=False):
        sheet.append([None if pd.isna(value) else value for value in row])
    return saved(workbook.save)


def parquet(table):
    dated = table.select_dtypes("datetime").columns
    late = late_in_the_day(table)
    return late.assign(**{name: late[name].dt.tz_localize("America/New_York") for name in dated}).to_parquet()


def stata(table, unit="td", version=118):
    table = table.rename(columns={"end": "end_date"})  # Stata reserves that word.
    units = dict.fromkeys(table.select_dtypes("datetime").columns, unit)
    table = late_in_the_day(table) if unit == "tc" else table
    return saved(lambda file: table.to_stata(file, write_index=False, convert_dates=units, version=version))


def transport(table, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.xpt"
        pyreadstat.write_xport(late_in_the_day(table), path, **options)
        return path.read_bytes()


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


FORMS = {
    "csv": lambda table: text(table).encode(),
    "tsv": lambda table: text(table, sep="\t").encode(),
    "gzip": lambda table: gzip.compress(text(table).encode(), 1),
    "common-names": lambda table: text(table.rename(columns=OTHER_NAMES)).encode(),
    "shuffled-with-gaps": shuffled_with_gaps,
    "excel-german": excel_german,
    "excel-unicode": excel_unicode,
    "sql-server": sql_server,
    "r-csv": r_csv,
    "sas-csv": sas_csv,
    "sas-csv-date-times": lambda table: sas_csv(table, "%d%b%Y:%H:%M:%S"),
    "xlsx": xlsx,
    "parquet": parquet,
    "stata": stata,
    "stata-old-clock": lambda table: stata(table, "tc", 114),
    "xpt": transport,
}


@cache
def files_of(folder, form):
    return [FORMS[form](table) for table in tables_of(folder)]
