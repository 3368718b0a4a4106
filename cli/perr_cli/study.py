"""`perr study`: a simulation study on this machine's cores."""

from typing import Annotated

import typer

from perr.cores import usable_cores
from perr_cli.study_options import Assignments, ParametersFile, ScenarioName, Seed, study_request


def study(
    scenario: ScenarioName = None,
    table: Annotated[
        str | None, typer.Option(help="T1 to T3, S1 to S11, all (the paper's 57), extended, hospital or remedies.")
    ] = None,
    parameters: ParametersFile = None,
    assignments: Assignments = None,
    design: Annotated[
        str | None, typer.Option(metavar="FILE", help="Changes to the design: a JSON file, or the JSON itself.")
    ] = None,
    replicates: Annotated[int, typer.Option(min=1, help="Cohorts for each scenario.")] = 1000,
    seed: Seed = 0,
    processes: Annotated[int | None, typer.Option(min=1, show_default="all cores")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")] = False,
    list_names: Annotated[bool, typer.Option("--list", help="Print the scenarios' names and stop.")] = False,
) -> None:
    """Analyse many simulated cohorts, and report bias, coverage, RMSE, power and what the checks said.

    With neither --scenario nor --table, your parameters change the paper's main scenario without EDT.
    """
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from perr.simulation.parallel import run_study
    from perr.simulation.scenarios import scenarios
    from perr_cli.study_display import print_study

    if list_names:
        typer.echo("\n".join(scenarios()))
        return
    request = study_request(
        scenario=scenario,
        table=table,
        parameters=parameters,
        assignments=assignments,
        design=design,
        replicates=replicates,
        seed=seed,
    )
    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)) as bar:
        task = bar.add_task("Simulating", total=len(request.scenarios()) * replicates)
        result = run_study(
            request, processes=processes or usable_cores(), on_replicates=lambda done: bar.advance(task, done)
        )
    if as_json:
        typer.echo(result.model_dump_json(indent=2))
    else:
        print_study(result)
