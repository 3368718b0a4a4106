"""Settings in which the operator names things for tenants, so that a request gives only a name and never a URL."""

import json
from collections.abc import Mapping
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, Field, SecretStr, TypeAdapter, ValidationError

from perr.errors import NotFoundError


class NamedUrl(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    url: SecretStr
    tenants: list[str] = Field(min_length=1)


Named = TypeVar("Named", bound=NamedUrl)


def parse_named(setting: object, adapter: TypeAdapter[dict[str, Named]], example: str) -> dict[str, Named]:
    """A refusal names the field but never its value."""
    try:
        return adapter.validate_python(json.loads(setting) if isinstance(setting, str) else setting)
    except json.JSONDecodeError as error:
        fault = f"is not JSON at character {error.pos + 1}"
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(step) for step in first["loc"] if "://" not in str(step))
        fault = f"has a fault{place and f' at `{place}`'} ({first['msg'].lower().removeprefix('value error, ')})"
    raise ValueError(f'{fault}; write {{"NAME": {example}}}')


def tenants_names(named: Mapping[str, NamedUrl], tenant: str) -> list[str]:
    return sorted(name for name, each in named.items() if tenant in each.tenants)


def find_named(named: Mapping[str, Named], tenant: str, name: str, *, kind: str) -> Named:
    """Another tenant's looks like one that does not exist."""
    if name in (own := tenants_names(named, tenant)):
        return named[name]
    yours = f"Yours are {', '.join(f'`{each}`' for each in own)}." if own else "You have none."
    where = f"The operator names them in PERR_{kind.upper()}S, for server and workers."
    raise NotFoundError("not_found", f"There is no {kind} with this name. {yours} {where}")
