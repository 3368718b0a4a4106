"""`perr analyse`: one analysis of local files, with no server."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from perr.reporting import ReportView
from perr_cli import design_flags as flags
from perr_cli.report_process import report_drawer

_OMOP = "OMOP"


def analyse(
    context: typer.Context,
    files: Annotated[
        list[str],
        typer.Argument(
            help="PATIENTS EVENTS, and STREAMS if you have them, or one long table, as CSV, TSV, Excel, Parquet, Stata "
            "or SAS; or a cohort as JSON. With --extract: a folder or zip of tables, or a database's URL. "
            "OMOP cohorts: PERSON OBSERVATION_PERIOD COHORT, and DEATH if you have it.",
            show_default=False,
        ),
    ],
    streams: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Other dated records, with id, stream and time.")
    ] = None,
    extract: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="How to build the cohort from raw tables: a JSON file, or the JSON itself."),
    ] = None,
    design: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The design: a JSON file, or the JSON itself. Its flags outrank it."),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="How to read the files (columns, date_order, ...): likewise JSON."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole result as JSON, and nothing else.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the HTML report here.")] = None,
    summary: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the report's first page, the summary, here.")
    ] = None,
    label: Annotated[str | None, typer.Option(metavar="TEXT", help="The study's name, for the report.")] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the matched sets and episodes here, as CSV.")
    ] = None,
    treatment_name: flags.TreatmentName = None,
    outcome_name: flags.OutcomeName = None,
    compare_with: flags.CompareWith = None,
    comparator: flags.Comparator = None,
    comparator_name: flags.ComparatorName = None,
    on_treatment: flags.OnTreatment = None,
    grace: flags.Grace = None,
    signal: flags.Signal = None,
    untreated_share: flags.UntreatedShare = None,
    outcome: flags.Outcome = None,
    other_outcome: flags.OtherOutcome = None,
    negative_control: flags.NegativeControl = None,
    amount: flags.Amount = None,
    amount_name: flags.AmountName = None,
    match_on: flags.MatchOn = None,
    band: flags.Band = None,
    ratio: flags.Ratio = None,
    window: flags.Window = None,
    prior_window: flags.PriorWindow = None,
    post_window: flags.PostWindow = None,
    gaps: flags.Gaps = None,
    gap_width: flags.GapWidth = None,
    stays: flags.Stays = None,
    subgroup: flags.Subgroup = None,
    adjust: flags.Adjust = None,
    headline: flags.Headline = None,
    time_unit: flags.TimeUnit = None,
    sensitivity: flags.Sensitivity = None,
    seed: flags.Seed = None,
    treatment_cohort_id: Annotated[
        int | None, typer.Option(metavar="ID", help="The treatment's cohort_definition_id.", rich_help_panel=_OMOP)
    ] = None,
    outcome_cohort_id: Annotated[
        int | None, typer.Option(metavar="ID", help="The outcome's cohort_definition_id.", rich_help_panel=_OMOP)
    ] = None,
) -> None:
    """Analyse a cohort with no server: perr analyse PATIENTS EVENTS, or perr analyse TABLES --extract FILE."""
    if extract is not None and (len(files), treatment_cohort_id, outcome_cohort_id) != (1, None, None):
        raise typer.BadParameter("with --extract, give one folder, zip or database URL, and no cohort ids")
    omop_ids = None if extract is not None else _omop_ids(files, treatment_cohort_id, outcome_cohort_id)
    if streams and (extract is not None or omop_ids or len(files) > 2):
        detail = "goes with PATIENTS EVENTS or one long table; an extract names its own streams"
        raise typer.BadParameter(detail, param_hint="--streams")

    asked: dict[ReportView, Path | None] = {"full": report, "summary": summary}
    pages = {view: path for view, path in asked.items() if path}
    draw = context.with_resource(report_drawer(is_needed=bool(pages)))

    with _never_collected():
        from perr import analysis
        from perr.app.settings import load_settings
        from perr.cores import usable_cores
        from perr.errors import InvalidInputError, NotAnalysableError
        from perr.inputs.extracts.spec import Extract
        from perr.inputs.extracts.tables.opening import extract_from_place
        from perr.inputs.options import FileFormat
        from perr.method import design_checks
        from perr_cli import analyse_files as io
        from perr_cli.display import print_reading, print_result, print_warnings, progress_bar
        from perr_cli.option_files import read_object, read_options

    settings = load_settings()
    design_flags = flags.DesignFlags.of(context)
    chosen_design = design_flags.applied_to(read_object(design, "design"))
    file_format = read_options(format, FileFormat, "format")
    chosen_extract = None if extract is None else read_options(extract, Extract, "extract").with_format(file_format)
    with design_flags.named_in_errors():
        design_checks.check_design(chosen_design, covariates=None, limits=settings)
    io.check_outputs(
        list(pages.values()), export, inputs=[Path(text) for text in (*files, streams, design, format, extract) if text]
    )

    with progress_bar("reading"):
        if chosen_extract:
            cohort = extract_from_place(chosen_extract, files[0], settings)
        else:
            cohort = io.load_cohort(list(map(Path, files)), streams, omop_ids, file_format, settings)
    if cohort.reading and not as_json:
        print_reading(cohort.reading)
    try:
        with design_flags.named_in_errors(), progress_bar("matching") as progress:
            done = analysis.analyse(
                cohort, chosen_design, progress, mask_below=settings.mask_below, threads=usable_cores()
            )
    except (InvalidInputError, NotAnalysableError):
        print_warnings(cohort.warnings)  # They often hold the cause.
        raise

    # Files come first, since printing ends the command if its reader has gone, as `head` does.
    if pages:
        is_named = chosen_design.treatment_name or chosen_design.outcome_name
        study = label or (None if is_named else _named_after(files[0]))
        with progress_bar("report"):
            options = {"result": done.result, "label": study, "mask_below": settings.mask_below}
            for path, page in zip(pages.values(), draw([options | {"view": view} for view in pages]), strict=True):
                io.write(path, [page.encode()])
    if export:
        io.write_exports(export, cohort, chosen_design, done)
    if as_json:
        typer.echo(done.result.model_dump_json(indent=2).encode())
    else:
        print_result(done.result)
    for path in pages.values():
        typer.echo(f"Wrote {path}", err=True)
    if export:
        typer.echo(f"Wrote patient-level CSV files to {export}", err=True)


@contextmanager
def _never_collected() -> Iterator[None]:
    """What imports make lasts, so time spent in looking through it for garbage is wasted."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _named_after(place: str) -> str:
    """A URL may hold a password, so it is not quoted."""
    return f"Analysis of {'a database' if '://' in place else Path(place).absolute().name}"


def _omop_ids(files: list[str], treatment: int | None, outcome: int | None) -> tuple[int, int] | None:
    if any("://" in file for file in files):  # A URL may hold a password, so none is quoted.
        raise typer.BadParameter("a database URL needs --extract, which says what to read from it")
    # A third file of this name is no table of streams: OMOP's ids were forgotten.
    is_omop = len(files) == 3 and Path(files[2]).name.lower().split(".")[0] == "cohort"
    if len(files) <= 3 and not is_omop and treatment is None and outcome is None:
        return None
    if len(files) in (3, 4) and treatment is not None and outcome is not None:
        return treatment, outcome
    raise typer.BadParameter(
        "give two files, PATIENTS EVENTS, with STREAMS as a third if you have them, or one long table or JSON cohort; "
        "or raw tables with --extract; or three OMOP tables, "
        "PERSON OBSERVATION_PERIOD COHORT, with --treatment-cohort-id and --outcome-cohort-id"
    )
