"""The options that `perr simulate` and `perr study` share, and the request that they make."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from perr.simulation.request import StudyRequest

ScenarioName = Annotated[
    str | None,
    typer.Option("--scenario", help="A named scenario, such as T3/d30/t4, hospital/death or two-drugs/comparator."),
]
ParametersFile = Annotated[
    str | None, typer.Option("--parameters", metavar="FILE", help="Parameters: a JSON file, or the JSON itself.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="One parameter, such as patients=800, hr=0.7, theta=4 or hospital.burst=3."
    ),
]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same numbers.")]


def study_request(
    *, parameters: str | None, assignments: list[str] | None, design: str | None = None, **fields: Any
) -> "StudyRequest":
    from perr.app.settings import load_settings
    from perr.json_input import validated
    from perr.simulation.request import StudyRequest, check_study
    from perr.simulation.scenarios import overridden
    from perr_cli.option_files import read_object

    given = read_object(parameters, "parameters")
    for assignment in assignments or []:
        given = overridden(given, _parse_assignment(assignment))
    changes = None if design is None else read_object(design, "design")
    request = validated(StudyRequest, fields | {"parameters": given or None, "design": changes})
    check_study(request, load_settings())
    return request


def _parse_assignment(setting: str) -> dict[str, Any]:
    name, equals, text = setting.partition("=")
    if not equals:
        raise typer.BadParameter(f"`{setting}` should be NAME=VALUE.", param_hint="--set")
    try:
        value = json.loads(text)
    except ValueError:
        value = text.strip()
    outer, dot, inner = name.strip().partition(".")
    return {outer: {inner: value} if dot else value}
