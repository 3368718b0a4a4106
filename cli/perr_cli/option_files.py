"""Options given as a JSON file, or as the JSON itself."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from perr.errors import printable
from perr.inputs.problems import Place
from perr.inputs.table_file import file_errors
from perr.json_input import Model, validated
from perr.limits import MIB


def read_options(argument: str | None, model: type[Model], name: str) -> Model:
    return validated(model, read_object(argument, name), name)


def read_object(argument: str | None, name: str) -> dict[str, Any]:
    """`argument` is the path of a JSON file, or the JSON itself."""
    if argument is None:
        return {}
    inline = argument.lstrip().startswith("{")
    source = f"--{name}" if inline else printable(argument)

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                raise Place(source).refusal(f"gives `{printable(key)}` twice; keep one")
        return dict(pairs)

    content: str | bytes = argument
    if not inline:
        with file_errors(Path(argument), "read"), Path(argument).open("rb") as file:
            content = file.read(16 * MIB)
    try:
        data = json.loads(content, object_pairs_hook=without_repeats)  # It knows UTF-16 and byte-order marks.
    except json.JSONDecodeError as error:
        raise Place(f"{source}, line {error.lineno}, column {error.colno}").refusal(
            f"is not valid JSON: {error.msg.removesuffix(' at')}"
        ) from None
    except (ValueError, RecursionError):
        raise Place(source).refusal("is not valid JSON in UTF-8 or UTF-16") from None
    if not isinstance(data, dict):
        raise Place(source).refusal("must hold one JSON object")
    return data
