"""`perr study`: a simulation study on this machine's cores."""

import os
from pathlib import Path
from typing import Annotated

import typer

from cli.study_options import ParametersFile, ScenarioName, Seed, Settings, study_request


def study(
    scenario: ScenarioName = None,
    table: Annotated[str | None, typer.Option(help="T1 to T3, S1 to S11, all (the paper's 57) or extended.")] = None,
    parameters: ParametersFile = None,
    settings: Settings = None,
    design: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="A JSON file of changes to the design.")
    ] = None,
    replicates: Annotated[int, typer.Option(min=1, help="Cohorts for each scenario.")] = 1000,
    seed: Seed = 0,
    processes: Annotated[int | None, typer.Option(min=1, show_default="all cores")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")] = False,
    list_names: Annotated[bool, typer.Option("--list", help="Print the scenarios' names and stop.")] = False,
) -> None:
    """Analyse many simulated cohorts, and report bias, coverage, RMSE and power.

    With neither --scenario nor --table, your parameters change the paper's main scenario without EDT.
    """
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from cli.study_display import print_study
    from service.simulation.parallel import run_study
    from service.simulation.scenarios import scenarios

    if list_names:
        typer.echo("\n".join(scenarios()))
        return
    request = study_request(
        scenario=scenario,
        table=table,
        parameters=parameters,
        settings=settings,
        design=design,
        replicates=replicates,
        seed=seed,
    )
    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)) as bar:
        task = bar.add_task("Simulating", total=len(request.scenarios()) * replicates)
        result = run_study(request, processes=processes or _cores(), on_replicates=lambda done: bar.advance(task, done))
    if as_json:
        typer.echo(result.model_dump_json(indent=2))
    else:
        print_study(result)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
