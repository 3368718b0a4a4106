"""`perr simulate`: one made-up cohort, as files."""

from pathlib import Path
from typing import Annotated

import typer

from perr_cli.study_options import Assignments, ParametersFile, ScenarioName, Seed, study_request


def simulate(
    out: Annotated[
        Path, typer.Option(file_okay=False, help="Folder for patients.csv, events.csv and design.json.")
    ] = Path(),
    scenario: ScenarioName = None,
    parameters: ParametersFile = None,
    assignments: Assignments = None,
    seed: Seed = 0,
    example: Annotated[bool, typer.Option("--example", help="Write the demo's palliative care cohort.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace files that are already there.")] = False,
) -> None:
    """Write one simulated cohort, and a design that suits it, as files for `perr analyse`."""
    import numpy as np

    from perr.simulation.example import EXAMPLE_DESIGN, example_cohort
    from perr.simulation.files import write_csv_files
    from perr.simulation.generator import simulate_cohort

    paths = [out / name for name in ("patients.csv", "events.csv", "design.json")]
    if not force and (taken := [str(path) for path in paths if path.exists()]):
        raise typer.BadParameter(f"{', '.join(taken)} would be replaced. Choose another folder, or add --force.")
    if example:
        if scenario or parameters or assignments:
            raise typer.BadParameter("--example has its own parameters: leave out --scenario, --parameters and --set.")
        cohort, design = example_cohort(seed), EXAMPLE_DESIGN
    else:
        (chosen,) = study_request(scenario=scenario, parameters=parameters, assignments=assignments).scenarios()
        cohort, design = simulate_cohort(chosen.parameters, np.random.default_rng(seed)), chosen.design

    try:
        out.mkdir(parents=True, exist_ok=True)
        write_csv_files(cohort, out)
        # Studies skip the bootstrap to save time; one analysis need not.
        paths[2].write_text(design.model_dump_json(indent=2, exclude_defaults=True, exclude={"bootstrap"}) + "\n")
    except OSError as error:
        raise typer.BadParameter(f"Cannot write to {out}: {error.strerror}.", param_hint="--out") from None
    typer.echo(f"Wrote {cohort.patient_count:,} synthetic patients and {cohort.event_count:,} events. Next:")
    typer.echo(f"  perr analyse {paths[0]} {paths[1]} --design {paths[2]}")
