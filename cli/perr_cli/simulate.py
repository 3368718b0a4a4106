"""`perr simulate`: one made-up cohort, as files."""

import json
from pathlib import Path
from typing import Annotated

import typer

from perr_cli.study_options import Assignments, ParametersFile, ScenarioName, Seed, study_request


def simulate(
    out: Annotated[
        Path,
        typer.Option(file_okay=False, help="Folder for patients.csv, events.csv, any streams.csv, and design.json."),
    ] = Path(),
    scenario: ScenarioName = None,
    parameters: ParametersFile = None,
    assignments: Assignments = None,
    seed: Seed = 0,
    example: Annotated[bool, typer.Option("--example", help="Write the demo's palliative care cohort.")] = False,
    tables: Annotated[
        bool, typer.Option("--tables", help="Also write it as a hospital's raw tables, in tables/, with extract.json.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace files that are already there.")] = False,
) -> None:
    """Write one simulated cohort, and a design that suits it, as files for `perr analyse`."""
    import numpy as np
    import pyarrow.csv

    from perr.simulation.example import EXAMPLE_DESIGN, EXAMPLE_EVALUATION, example_with_streams
    from perr.simulation.files import write_csv_files
    from perr.simulation.generator import simulate_cohort
    from perr.simulation.raw_tables import raw_tables

    if example:
        if scenario or parameters or assignments:
            raise typer.BadParameter("--example has its own parameters: leave out --scenario, --parameters and --set.")
        cohort, design = example_with_streams(seed), EXAMPLE_DESIGN
    else:
        (chosen,) = study_request(scenario=scenario, parameters=parameters, assignments=assignments).scenarios()
        cohort, design = simulate_cohort(chosen.parameters, np.random.default_rng(seed)), chosen.design

    raw, extract = raw_tables(cohort, np.random.default_rng(seed)) if tables else ({}, {})
    patients, events, streams, design_path, extract_path = (
        out / name for name in ("patients.csv", "events.csv", "streams.csv", "design.json", "extract.json")
    )
    table_paths = {name: out / "tables" / f"{name}.csv" for name in raw}
    designs = {design_path: design} | ({out / "evaluation.json": EXAMPLE_EVALUATION} if example else {})
    written = [patients, events, *[streams] * (len(cohort.streams) > 1), *designs, *[extract_path] * tables]
    if not force and (taken := [str(path) for path in [*written, *table_paths.values()] if path.exists()]):
        raise typer.BadParameter(f"{', '.join(taken)} would be replaced. Choose another folder, or add --force.")

    try:
        out.mkdir(parents=True, exist_ok=True)
        write_csv_files(cohort, out)
        for path, each in designs.items():
            # Studies skip these to save time; one analysis need not.
            path.write_text(
                each.model_dump_json(indent=2, exclude_defaults=True, exclude={"bootstrap", "placebo_draws"}) + "\n"
            )
        if tables:
            (out / "tables").mkdir(exist_ok=True)
            for name, path in table_paths.items():
                pyarrow.csv.write_csv(raw[name], path)
            extract_path.write_text(json.dumps(extract, indent=2) + "\n")
    except OSError as error:
        raise typer.BadParameter(f"Cannot write to {out}: {error.strerror}.", param_hint="--out") from None
    typer.echo(f"Wrote {cohort.patient_count:,} synthetic patients and {cohort.event_count:,} events. Next:")
    files = f"{patients} {events} --streams {streams}" if streams in written else f"{patients} {events}"
    inputs = f"{out / 'tables'} --extract {extract_path}" if tables else files
    typer.echo(f"  perr analyse {inputs} --design {design_path}")
