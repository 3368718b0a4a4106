"""The functions that `import perr` offers. Each imports its heavy parts when it is called."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, get_args

from pydantic import ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from perr.cohort.model import Cohort
from perr.cores import usable_cores
from perr.design import Design
from perr.errors import InvalidInputError, Problem, RefusedError, TooLargeError, refusal
from perr.inputs.files import cohort_from_files
from perr.inputs.json_file import cohort_from_json
from perr.inputs.options import FileFormat
from perr.inputs.readers.arrow import as_arrow
from perr.inputs.table_file import TableFile, file_errors, opened
from perr.json_input import parse_json, validated
from perr.limits import Limits
from perr.reporting import ReportView
from perr.result import Result as StoredResult

if TYPE_CHECKING:
    import pandas as pd

    from perr.reporting.notebook import Result


class _ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


PathLike: TypeAlias = str | os.PathLike[str]
TableLike: TypeAlias = "PathLike | pd.DataFrame | _ArrowStream"


class _LimitsInForce(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix="PERR_", env_ignore_empty=True)


def _limits() -> Limits:
    """The `PERR_MAX_…` variables, which the messages name, hold here as they do on a server."""
    try:
        return _LimitsInForce()
    except ValidationError as error:
        faults = [Problem(where=f"PERR_{str(each['loc'][0]).upper()}", detail=each["msg"]) for each in error.errors()]
        raise InvalidInputError(faults) from None


@contextmanager
def _source(table: TableLike, name: str, limits: Limits) -> Iterator[TableFile]:
    if isinstance(table, str | os.PathLike):
        with opened(Path(table).expanduser(), limits) as source:
            yield source
    else:
        yield TableFile(name, as_arrow(table, name))


def _require(value: object, kind: type, name: str, maker: str) -> None:
    if not isinstance(value, kind):
        raise refusal(name, f"must be a {kind.__name__}, from `perr.{maker}`, not {type(value).__name__}")


def read_cohort(
    patients: "TableLike | Mapping[str, Any]",
    events: "TableLike | None" = None,
    streams: "TableLike | None" = None,
    **format: Any,
) -> Cohort:
    """Read and check a cohort, as an upload to the service does.

    Parameters:
        patients: A row for each patient, with `id`, `entry`, `exit`, `treatment_start` and any covariates. It is the
            path of a file in any format that perr reads, or a pandas, Polars or Arrow table. A whole cohort as
            JSON is given here alone, as a path or as a dict.
        events: A row for each event, with `id` and `time`, given in the same way. Without it, `patients` is one long
            table, with a row for each event or counting-process interval.
        streams: A row for each other dated record, such as an admission, with `id`, `stream` and `time`. This table
            and the events may also have `end`, `count` and `amount`.
        **format: The format options, such as `date_order="dmy"` or `columns={"patients": {"id": "MRN"}}`.

    Raises:
        InvalidInputError: With the place and the cause of each fault. A table's rows count from 1.

    Example:
        >>> patients, events = perr.example_tables()
        >>> cohort = perr.read_cohort(patients, events, covariates={"age": "ignore"})
        >>> list(cohort.covariate_kinds)
        ['cancer_type', 'sex']
    """
    options, limits = validated(FileFormat, format, "format"), _limits()
    with ExitStack() as stack:
        tables: dict[str, Any] = {"patients": patients, "events": events, "streams": streams}
        given = {name: table for name, table in tables.items() if table is not None or name == "patients"}
        try:
            if isinstance(patients, Mapping) and len(given) == 1:
                return cohort_from_json(patients, options, limits, "cohort")
            sources = {name: stack.enter_context(_source(table, name, limits)) for name, table in given.items()}
            return cohort_from_files(**sources, format=options, limits=limits)
        except TooLargeError as error:
            raise refusal("cohort", str(error)) from None


def extract(
    extract: Mapping[str, Any] | PathLike, tables: "PathLike | Mapping[str, TableLike]", **format: Any
) -> Cohort:
    """Build a cohort from a hospital's own tables, or from OMOP's.

    Parameters:
        extract: Which tables and columns hold the patients, the treatment and the events, and which rows count.
            It is a dict, or the path of a JSON file.
        tables: A folder or zip of files, a database's URL, or a dict of tables by name. Each of those tables is
            a path, or a pandas, Polars or Arrow table.
        **format: The format options, such as `date_order="dmy"`.

    Raises:
        InvalidInputError: With the place and the cause of each fault, also if a database cannot be read.

    Example:
        >>> import pandas as pd
        >>> people = pd.DataFrame({"mrn": ["a", "b"], "born": ["1950-06-01", "1961-02-11"]})
        >>> drugs = pd.DataFrame({"mrn": ["a"], "start": ["2020-07-01"], "drug": ["Lisinopril 10 MG"]})
        >>> visits = pd.DataFrame({"mrn": ["a", "b"], "day": ["2020-03-02", "2020-09-14"], "kind": ["ED", "clinic"]})
        >>> extract = {
        ...     "patients": {"table": "people", "id": "mrn", "birth_date": "born"},
        ...     "period": {"from": "2020-01-01", "to": "2020-12-31"},
        ...     "treatment": {"table": "drugs", "id": "mrn", "time": "start"},
        ...     "events": {"table": "visits", "id": "mrn", "time": "day", "where": {"kind": {"in": ["ed"]}}},
        ... }
        >>> perr.extract(extract, {"people": people, "drugs": drugs, "visits": visits})
        <Cohort of 2 patients (1 treated) and 1 events; covariates: age; warnings: 0>
    """
    from perr.inputs.extracts.spec import Extract
    from perr.inputs.extracts.tables.opening import extract_from_place, extract_from_table_files

    given: object = dict(extract) if isinstance(extract, Mapping) else extract
    if isinstance(given, str | os.PathLike):
        with file_errors(Path(given), "read"):
            given = parse_json(Path(given).expanduser().read_bytes(), "extract")
    chosen = validated(Extract, given, "extract").with_format(validated(FileFormat, format, "format"))
    limits = _limits()
    try:
        if isinstance(tables, Mapping):
            table_files = {str(name): partial(_source, table, str(name), limits) for name, table in tables.items()}
            return extract_from_table_files(chosen, table_files, limits, is_own_disk=True)
        if isinstance(tables, str | os.PathLike):
            return extract_from_place(chosen, os.fspath(tables), limits)
    except (TooLargeError, RefusedError) as error:
        raise refusal("tables", str(error)) from None
    detail = f"must be a folder, a zip, a database's URL as text, or a dict of tables, not {type(tables).__name__}"
    raise refusal("tables", detail)


def analyse(
    cohort: Cohort,
    design: Design | Mapping[str, Any] | None = None,
    *,
    progress: Callable[[str, float], None] | None = None,
) -> "Result":
    """Estimate the effect of treatment. The result is the one that the service gives. It uses every core that it may.

    Parameters:
        cohort: From `read_cohort` or `extract`.
        design: A `Design`, or a dict of its fields. None takes every default.
        progress: Called now and then with the stage's name and the fraction done. It may raise to stop the work.

    Raises:
        InvalidInputError: The design breaks a rule, or names a covariate that the cohort lacks.
        NotAnalysableError: The cohort cannot answer the question, as when nobody is treated.

    Example:
        >>> cohort = perr.read_cohort(*perr.example_tables())
        >>> result = perr.analyse(cohort, {"matching": {"exact": ["sex"]}, "post_window": 150})
        >>> result.edt.detected
        True
    """
    from perr import analysis
    from perr.method import design_checks
    from perr.reporting.notebook import Result

    _require(cohort, Cohort, "cohort", "read_cohort")
    chosen = validated(
        Design, {} if design is None else dict(design) if isinstance(design, Mapping) else design, "design"
    )
    design_checks.check_design(chosen, covariates=cohort.covariate_kinds, streams=cohort.streams, limits=_limits())
    found = analysis.analyse(cohort, chosen, progress, mask_below=_limits().mask_below, threads=usable_cores()).result
    return Result.model_construct(**dict(found))


def report(
    result: "Result",
    path: PathLike | None = None,
    *,
    label: str | None = None,
    mask_below: int | None = None,
    view: ReportView = "full",
) -> str:
    """The report, as the text of an HTML page that needs nothing else.

    Parameters:
        result: From `analyse`.
        path: A file to save the page in as well.
        label: A title for the study.
        mask_below: Counts above 0 and below this are masked. 0 masks nothing. None takes `PERR_MASK_BELOW`.
        view: `full`, or `summary` for only the one page with which that opens.

    Example:
        >>> result = perr.analyse(perr.read_cohort(*perr.example_tables()))
        >>> perr.report(result, "report.html", label="Palliative care").startswith("<!DOCTYPE html>")
        True
    """
    from perr.reporting.page import render_report

    _require(result, StoredResult, "result", "analyse")
    if view not in get_args(ReportView):
        raise refusal("view", "must be full or summary")
    below = _limits().mask_below if mask_below is None else mask_below
    page = render_report(result, label=label, mask_below=below, view=view)
    if path is not None:
        _save(path, page.encode())
    return page


def _save(path: PathLike, content: bytes) -> None:
    with file_errors(Path(path), "written"):
        Path(path).expanduser().write_bytes(content)


class Figure:
    """One figure of the report. A notebook shows it, and `figure` makes one.

    Attributes:
        svg: The image as SVG text.
        png: The image as PNG bytes.

    Example:
        >>> result = perr.analyse(perr.read_cohort(*perr.example_tables()))
        >>> perr.figure(result, "edt").save("edt.png")
    """

    def __init__(self, draw: Callable[[Literal["svg", "png"]], bytes]) -> None:
        self._draw = draw

    @property
    def svg(self) -> str:
        return self._draw("svg").decode()

    @property
    def png(self) -> bytes:
        return self._draw("png")

    def save(self, path: PathLike) -> None:
        """Write it to `path`, whose name ends in .svg or .png."""
        ending = Path(path).suffix.lower()
        if ending not in (".svg", ".png"):
            raise refusal("path", "must end in .svg or .png")
        _save(path, self._draw("svg" if ending == ".svg" else "png"))

    def _repr_svg_(self) -> str:
        return self.svg


def figure(result: "Result", name: str = "forest", *, mask_below: int | None = None) -> Figure:
    """One figure of the report.

    Parameters:
        result: From `analyse`.
        name: Such as `forest`, `edt` or `event-rates`. The error for an unknown one lists them all.
        mask_below: Counts above 0 and below this are masked. 0 masks nothing. None takes `PERR_MASK_BELOW`.

    Example:
        >>> result = perr.analyse(perr.read_cohort(*perr.example_tables()))
        >>> perr.figure(result, "forest").svg.startswith("<svg")
        True
    """
    from perr.reporting.figures import FIGURES, render_figure

    _require(result, StoredResult, "result", "analyse")
    if name not in FIGURES:
        raise refusal("name", f"must be one of {', '.join(FIGURES)}")
    below = _limits().mask_below if mask_below is None else mask_below
    return Figure(lambda format: render_figure(result, name, format, mask_below=below))


def example_tables(seed: int = 0) -> "tuple[pd.DataFrame, pd.DataFrame]":
    """Made-up patients with advanced cancer and their emergency visits, as two pandas tables.

    The treatment is palliative care, which a visit triggers. Its true hazard ratio is 0.7.

    Parameters:
        seed: Another seed gives other patients.

    Example:
        >>> patients, events = perr.example_tables()
        >>> list(events.columns)
        ['id', 'time']
    """
    from perr.simulation.example import example_cohort
    from perr.simulation.files import as_tables

    patients, events = as_tables(example_cohort(seed))
    return patients.to_pandas(date_as_object=False), events.to_pandas(date_as_object=False)
