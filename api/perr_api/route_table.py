"""What the OpenAPI document says of a request's address: its methods and its query parameters."""

import re
from typing import Any
from urllib.parse import quote

from starlette.requests import Request
from starlette.routing import compile_path

UNKNOWN_PARAMETERS = "X-Unknown-Parameters"
_MOST_NAMES, _LONGEST_NAME = 10, 40


class RouteTable:
    def __init__(self, document: dict[str, Any]) -> None:
        self._paths: dict[str, dict[str, Any]] = document["paths"]
        self._patterns = {path: compile_path(path)[0] for path in self._paths}

    def has(self, path: str) -> bool:
        return any(pattern.match(path) for pattern in self._patterns.values())

    def allowed_methods(self, path: str) -> str:
        """What the document leaves out, such as /docs, can only be read."""
        templates = (
            [path] if path in self._paths else [each for each, fits in self._patterns.items() if fits.match(path)]
        )
        methods = {method.upper() for template in templates for method in self._paths[template]} or {"GET"}
        return ", ".join(sorted(methods | {"HEAD"} if "GET" in methods else methods))

    def unknown_parameters(self, request: Request) -> list[str]:
        """Their names, percent-encoded, once the request has found its route."""
        template = getattr(request.scope.get("route"), "path", "")
        operation = self._paths.get(template, {}).get(request.method.lower())
        if operation is None:
            return []
        known = {each["name"] for each in operation.get("parameters", []) if each["in"] == "query"}
        unknown = [name for name in request.query_params if name and name not in known]
        return [quote(name[:_LONGEST_NAME], safe="[]") for name in unknown[:_MOST_NAMES]]


def fit_to_log(name: str) -> str:
    """A misspelt parameter is a word. Anything else might be a patient's number, typed in the wrong place."""
    return name if re.fullmatch(r"[A-Za-z_\[\].-]+[0-9]?", name) else "(not a word)"
