"""`import perr`, as an analyst uses it."""

import doctest
import html
import inspect
import subprocess
import sys

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pytest

import perr
from tests.support.deployment import result_of
from tests.support.reference import assert_matches_reference, case, design_of
from tests.support.requests import upload

CASE = case("dates-two-controls-efron")
FILES = [CASE / "patients.csv", CASE / "events.csv"]
TABLES = {
    "text paths": str,
    "pandas": pd.read_csv,
    "pandas, all text": lambda path: pd.read_csv(path, dtype=str),
    "pandas, id as index": lambda path: pd.read_csv(path, index_col="id"),
    "pandas, categories": lambda path: pd.read_csv(path).astype("category"),
    "pandas, nullable": lambda path: pd.read_csv(path).convert_dtypes(),
    "pandas on Arrow": lambda path: pd.read_csv(path, engine="pyarrow", dtype_backend="pyarrow"),
    "pandas, shuffled": lambda path: pd.read_csv(path).sample(frac=1, random_state=0),
    "polars": lambda path: pl.read_csv(path, try_parse_dates=True),
    "polars, categories": lambda path: pl.read_csv(path).with_columns(pl.col(pl.String).cast(pl.Categorical)),
    "polars, lazy": pl.scan_csv,
    "arrow": pyarrow.csv.read_csv,
    "arrow, in pieces": lambda path: pa.Table.from_batches(pyarrow.csv.read_csv(path).to_batches(100)),
}


@pytest.fixture(scope="module")
def result():
    return perr.analyse(perr.read_cohort(*FILES), design_of(CASE))


@pytest.mark.slow
def test_importing_loads_nothing_heavy_and_using_it_no_server():
    def loaded(code):
        names = "{'numpy', 'pydantic', 'sqlalchemy', 'fastapi', 'celery'}"
        script = f"import sys, perr; {code}; print(*sorted({names} & set(sys.modules)))"
        return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()

    assert loaded("pass") == []
    assert loaded("perr.report(perr.analyse(perr.read_cohort(*perr.example_tables())))") == ["numpy", "pydantic"]


@pytest.mark.parametrize("name", ["", *perr.__all__])
def test_every_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = getattr(perr, name) if name else perr
    example = doctest.DocTestParser().get_doctest(public.__doc__, {"perr": perr}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed
    if inspect.isfunction(public):
        assert [each for each in inspect.signature(public).parameters if f"{each}:" not in public.__doc__] == []


@pytest.mark.parametrize("read", TABLES.values(), ids=TABLES)
def test_a_table_gives_the_cohort_that_its_file_does(read):
    assert perr.read_cohort(*map(read, FILES)).sha256 == perr.read_cohort(*FILES).sha256


def test_the_result_is_the_references(result):
    assert_matches_reference(result.model_dump(mode="json"), CASE)
    assert perr.analyse(perr.read_cohort(*FILES), perr.Design(**design_of(CASE))) == result


def test_the_result_is_the_services_with_its_warnings(client, tmp_path):
    patients, events = map(pd.read_csv, FILES)
    patients.to_csv(tmp_path / "patients.csv", index=False)
    events.assign(ward="A").to_csv(tmp_path / "events.csv", index=False)
    served = result_of(client, {"cohort_id": upload(client, tmp_path).json()["id"], "design": design_of(CASE)})
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        ours = perr.analyse(perr.read_cohort("patients.csv", "events.csv"), design_of(CASE))
    assert ours.warnings[0].code == "columns_ignored"
    assert ours.model_dump(mode="json") == served


def test_a_result_shows_itself(result):
    frame = result.to_frame().set_index("estimator")
    assert frame[frame.headline].hr.tolist() == [result.headline.hr]
    assert frame.loc["cox", "ci_high"] == result.estimates.cox.perr.ci_high
    assert repr(result) == str(result)
    assert len(str(result).splitlines()) < 35
    assert f"{result.headline.hr:.2f} ({result.headline.ci_low:.2f} to" in str(result)
    marked = result.model_copy(deep=True)
    marked.paper_verdict.summary = "<script>"
    assert "<script>" not in marked._repr_html_()
    assert marked._repr_html_().count("<tr>") == len(frame.drop("risk_set")) + 1
    for shown in (" ".join(str(result).split()), html.unescape(result._repr_html_())):
        assert result.paper_verdict.summary in shown
        assert result.estimates.within_patient.verdict.summary in shown
        assert "What was compared" in shown
        assert "not peer reviewed" in shown


def test_a_figure_is_saved_in_the_format_of_its_name(result, tmp_path):
    figure = perr.figure(result, "edt")
    for name, start in (("a.svg", b"<svg"), ("a.PNG", b"\x89PNG")):
        figure.save(tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)


def test_reports_and_figures_mask_as_the_variable_says_unless_told_otherwise(result, monkeypatch):
    def drawn(**options):
        return perr.report(result, **options), perr.figure(result, "event-rates", **options).svg

    usual, stricter = drawn(), drawn(mask_below=50)
    assert all(first != second for first, second in zip(usual, stricter, strict=True))
    monkeypatch.setenv("PERR_MASK_BELOW", "50")
    assert drawn() == stricter
    assert perr.figure(result, "event-rates", mask_below=5).svg == usual[1]


def patients_with(**columns):
    return pd.DataFrame({"id": ["a", "b"], "exit": [5, 9]} | columns)


EVENTS = pd.DataFrame({"id": ["a"], "time": [1]})


@pytest.mark.parametrize(
    ("call", "places"),
    [
        (lambda _: perr.read_cohort("absent.csv", EVENTS), ["absent.csv"]),
        (lambda _: perr.read_cohort([1, 2], EVENTS), ["patients"]),
        (lambda _: perr.read_cohort(pl.Series([1]), EVENTS), ["patients"]),
        (lambda _: perr.read_cohort(patients_with(), EVENTS, date_ordr="dmy"), ["format.date_ordr"]),
        (lambda _: perr.read_cohort(patients_with(exit=[5, "soon"]), EVENTS), ["patients, row 2, column exit"]),
        (lambda _: perr.read_cohort(patients_with(codes=[[1], [2]]), EVENTS), ["patients, column codes"]),
        (lambda _: perr.read_cohort(patients_with().iloc[:0], EVENTS), ["patients"]),
        (lambda _: perr.analyse(patients_with()), ["cohort"]),
        (lambda _: perr.analyse(perr.read_cohort(*FILES), "design.json"), ["design"]),
        (lambda _: perr.analyse(perr.read_cohort(*FILES), {"edt": {"gaps": 53}}), ["design.edt.gaps"]),
        (lambda _: perr.Design(ties="exact", edt={"gap": 1}), ["design.edt.gap", "design.ties"]),
        (lambda result: perr.figure(result, "pie"), ["name"]),
        (lambda result: perr.figure(result).save("a.pdf"), ["path"]),
        (lambda result: perr.report(result, "absent/report.html"), ["absent/report.html"]),
    ],
)
def test_bad_input_raises_one_error_that_lists_the_places(call, places, result):
    with pytest.raises(perr.InvalidInputError) as refusal:
        call(result)
    assert [problem.where for problem in refusal.value.problems] == places


@pytest.mark.parametrize("limit", ["PERR_MAX_PATIENTS", "PERR_MAX_UNPACKED_BYTES"])
def test_the_limit_that_a_message_names_can_be_set(limit, monkeypatch):
    monkeypatch.setenv(limit, "1")
    with pytest.raises(perr.InvalidInputError, match=limit):
        perr.read_cohort(*FILES)


def test_a_cohort_prints_no_patient():
    cohort = perr.read_cohort(patients_with(id=["a", "secret"], name=["secret", "x"]), EVENTS)
    assert "2 patients" in repr(cohort)
    assert "secret" not in repr(cohort)
