"""The hospital's databases that the operator has named in PERR_SOURCES."""

from collections.abc import Mapping

from pydantic import Field, TypeAdapter

from perr.app.named_settings import NamedUrl, find_named, parse_named


class DatabaseSource(NamedUrl):
    schemas: list[str] = Field(default=[])  # Without any, only the default schema is read.
    timeout_seconds: float = Field(default=1800, gt=0, le=86_400)


def parse_sources(setting: object) -> dict[str, DatabaseSource]:
    example = '{"url": "...", "schemas": ["..."], "tenants": ["..."]}'
    return parse_named(setting, TypeAdapter(dict[str, DatabaseSource]), example)


def find_source(sources: Mapping[str, DatabaseSource], tenant: str, name: str) -> DatabaseSource:
    return find_named(sources, tenant, name, kind="source")
