"""Defaults in the OpenAPI document, written so that client generators cope.

They make a field with a `default` required (openapi-typescript), send it unasked, or drop the whole model if it is an
object (openapi-python-client). So the value moves to `x-default`, and into the description for people.
"""

import json
from typing import Any


def set_defaults_aside(schemas: dict[str, dict[str, Any]]) -> None:
    for schema in schemas.values():
        for name, field in schema.get("properties", {}).items():
            default = field.pop("default", None)
            if default is None or name in schema.get("required", ()):
                continue
            field["x-default"] = default
            if default != [] and not isinstance(default, dict):
                said = field.get("description", "").rstrip(".")
                field["description"] = f"{said}{said and '. '}Default: `{json.dumps(default)}`"
