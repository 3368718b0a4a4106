"""The hospital's databases that the operator has named in PERR_SOURCES."""

import json
from collections.abc import Mapping

from pydantic import BaseModel, ConfigDict, Field, SecretStr, TypeAdapter, ValidationError

from perr.errors import NotFoundError


class DatabaseSource(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    url: SecretStr
    tenants: list[str] = Field(min_length=1)
    schemas: list[str] = []  # Without any, only the default schema is read.
    timeout_seconds: float = Field(default=1800, gt=0, le=86_400)


def parse_sources(setting: object) -> dict[str, DatabaseSource]:
    """A refusal names the field but never its value."""
    try:
        data = json.loads(setting) if isinstance(setting, str) else setting
        return TypeAdapter(dict[str, DatabaseSource]).validate_python(data)
    except json.JSONDecodeError as error:
        fault = f"is not JSON at character {error.pos + 1}"
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(step) for step in first["loc"] if "://" not in str(step))
        fault = f"has a fault{place and f' at `{place}`'} ({first['msg'].lower()})"
    raise ValueError(f'{fault}; write {{"NAME": {{"url": "...", "schemas": ["..."], "tenants": ["..."]}}}}')


def tenants_sources(sources: Mapping[str, DatabaseSource], tenant: str) -> list[str]:
    return sorted(name for name, source in sources.items() if tenant in source.tenants)


def find_source(sources: Mapping[str, DatabaseSource], tenant: str, name: str) -> DatabaseSource:
    """Another tenant's source looks like one that does not exist."""
    if name in (own := tenants_sources(sources, tenant)):
        return sources[name]
    yours = f"Yours are {', '.join(f'`{each}`' for each in own)}." if own else "You have none."
    detail = (
        f"There is no source with this name. {yours} The operator names them in PERR_SOURCES, for server and workers."
    )
    raise NotFoundError("not_found", detail)
