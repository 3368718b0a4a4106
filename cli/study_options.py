"""The options that `perr simulate` and `perr study` share, and the request that they make."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from service.simulation.request import StudyRequest

ScenarioName = Annotated[str | None, typer.Option("--scenario", help="A named scenario, such as T3/d30/t4.")]
ParametersFile = Annotated[
    Path | None, typer.Option("--parameters", exists=True, dir_okay=False, help="A JSON file of parameters.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="One parameter, such as patients=800, hr=0.7, delta=30 or theta=4."
    ),
]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same numbers.")]


def study_request(
    *, parameters: Path | None, settings: list[str] | None, design: Path | None = None, **fields: Any
) -> "StudyRequest":
    from pydantic import ValidationError

    from service.cohort.json_errors import problems_from_validation
    from service.settings import load_settings
    from service.simulation.request import StudyRequest, check_study

    given = (_read_object(parameters) if parameters else {}) | dict(map(_parse_setting, settings or []))
    try:
        request = StudyRequest.model_validate(
            fields | {"parameters": given or None, "design": design and _read_object(design)}
        )
    except ValidationError as error:
        raise problems_from_validation(error.errors()) from None
    check_study(request, load_settings())
    return request


def _read_object(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise typer.BadParameter(f"{path} is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise typer.BadParameter(f"{path} must hold one JSON object.")
    return content


def _parse_setting(setting: str) -> tuple[str, Any]:
    name, equals, text = setting.partition("=")
    if not equals:
        raise typer.BadParameter(f"`{setting}` should be NAME=VALUE.", param_hint="--set")
    try:
        return name.strip(), json.loads(text)
    except ValueError:
        return name.strip(), text.strip()
