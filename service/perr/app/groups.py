"""The identity provider's groups, which PERR_OIDC_GROUPS maps to tenants and kinds of access."""

import json
from collections.abc import Iterable, Mapping
from typing import Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

AccessKind = Literal["full", "read_only", "masked"]  # Widest first


class Grant(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    tenant: str = Field(max_length=100, pattern=r"^[^\s\p{C}]([^\p{C}]*[^\s\p{C}])?$")
    kind: AccessKind


def parse_groups(setting: object) -> dict[str, Grant]:
    try:
        data = json.loads(setting) if isinstance(setting, str) else setting
        return TypeAdapter(dict[str, Grant]).validate_python(data)
    except json.JSONDecodeError as error:
        fault = f"is not JSON at character {error.pos + 1}"
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        is_name = first["type"] == "string_pattern_mismatch"
        cause = "a tenant is printable, with no space at either end" if is_name else first["msg"].lower()
        fault = f"has a fault{place and f' at `{place}`'} ({cause})"
    raise ValueError(f'{fault}; write {{"GROUP": {{"tenant": "...", "kind": "full"}}}}')


def kinds_by_tenant(grants: Mapping[str, Grant], groups: Iterable[str]) -> dict[str, AccessKind]:
    """The widest access that these groups have in each tenant."""
    held = [grants[group] for group in groups if group in grants]
    narrowest_first = sorted(held, key=lambda grant: -get_args(AccessKind).index(grant.kind))
    return {grant.tenant: grant.kind for grant in narrowest_first}
