"""Everything an operator can set. Each field is the variable `PERR_` plus its name in capitals."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

import platformdirs
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PositiveInt,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from perr.app.groups import Grant, parse_groups
from perr.app.sources import DatabaseSource, parse_sources
from perr.app.webhooks import Webhook, parse_webhooks
from perr.cores import usable_cores
from perr.errors import InvalidInputError, Problem
from perr.limits import Limits

_OWN_PATHS = ("v1", "docs", "page", "health", "metrics", "sign-in", "openapi.json")


def check_provider_url(url: str) -> str:
    """Whoever could alter the identity provider's answers on their way could sign in as anyone."""
    parts = urlsplit(url)
    if not parts.hostname or not (parts.scheme == "https" or (parts.scheme == "http" and _is_loopback(parts.hostname))):
        raise ValueError("must be an https:// URL, unless it is on this machine")
    return url


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix="PERR_", env_ignore_empty=True, allow_inf_nan=False)

    database_url: str | None = Field(default=None, repr=False)
    broker_url: str | None = Field(default=None, repr=False)
    sources: Annotated[dict[str, DatabaseSource], NoDecode, BeforeValidator(parse_sources)] = {}
    webhooks: Annotated[dict[str, Webhook], NoDecode, BeforeValidator(parse_webhooks)] = {}
    data_dir: Path = Field(default_factory=lambda: platformdirs.user_data_path("perr", appauthor=False))
    auth: Literal["off", "keys"] | None = None
    allowed_hosts: Annotated[list[str], NoDecode] = []
    cors_origins: Annotated[list[str], NoDecode] = []
    root_path: str = ""
    trusted_proxies: Annotated[list[str], NoDecode] = []
    oidc_issuer: Annotated[str, AfterValidator(check_provider_url)] | None = None
    oidc_audience: str | None = None
    oidc_client_id: str | None = None
    oidc_groups: Annotated[dict[str, Grant], NoDecode, BeforeValidator(parse_groups)] = {}
    oidc_group_claims: Annotated[list[str], NoDecode] = ["groups"]
    oidc_scope: str = "openid profile"
    concurrency: PositiveInt = Field(default_factory=lambda: min(usable_cores(), 4))
    lease_seconds: float = Field(default=20, ge=2, le=3600)
    drain_seconds: float = Field(default=10, ge=0, le=86_400)
    stall_seconds: float = Field(default=30, gt=0, le=86_400)
    max_spooled_bytes: PositiveInt | None = None
    max_schedules: PositiveInt = 1_000
    retention_days: float | None = Field(default=None, gt=0, le=36_500)
    result_retention_days: float | None = Field(default=None, gt=0, le=36_500)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("database_url")
    @classmethod
    def _known_database(cls, url: str | None) -> str | None:
        if url is None or url.startswith(("postgresql://", "postgres://", "postgresql+psycopg://")):
            return url
        if url.startswith("sqlite:///") and url.removeprefix("sqlite:///") not in ("", ":memory:"):
            return url
        raise ValueError("must be postgresql://USER:PASSWORD@HOST/DATABASE or sqlite:///FILE")

    @field_validator("broker_url")
    @classmethod
    def _known_broker(cls, url: str | None) -> str | None:
        if url is None or url.startswith(("redis://", "rediss://")):
            return url
        raise ValueError("must start with redis:// or rediss://")

    @field_validator("allowed_hosts", "cors_origins", "trusted_proxies", mode="before")
    @classmethod
    def _split_hosts(cls, hosts: object) -> object:
        return hosts.lower().replace(",", " ").split() if isinstance(hosts, str) else hosts

    @field_validator("cors_origins")
    @classmethod
    def _as_browsers_write_them(cls, origins: list[str]) -> list[str]:
        if not all(re.fullmatch(r"\*|https?://[^/*?#@]+/?", origin) for origin in origins):
            raise ValueError("must be origins such as https://dashboard.example.org, without a path, or *")
        return [origin.rstrip("/").removesuffix(":443" if origin.startswith("https") else ":80") for origin in origins]

    @field_validator("oidc_group_claims", mode="before")
    @classmethod
    def _split_claims(cls, claims: object) -> object:
        return claims.replace(",", " ").split() if isinstance(claims, str) else claims

    @field_validator("trusted_proxies")
    @classmethod
    def _as_networks(cls, proxies: list[str]) -> list[str]:
        try:
            return [str(ipaddress.ip_network(proxy)) for proxy in proxies]
        except ValueError:
            raise ValueError("must be IP addresses or networks, such as 127.0.0.1 or 172.16.0.0/12") from None

    @field_validator("root_path")
    @classmethod
    def _as_path(cls, path: str) -> str:
        if not (path := path.strip("/")):
            return ""
        if not all(re.fullmatch(r"[\w~-][\w.~-]*", step, re.ASCII) for step in path.split("/")):
            raise ValueError("must be a path such as /perr, of letters, digits and . _ ~ -")
        if path.partition("/")[0] in _OWN_PATHS:
            raise ValueError(f"cannot begin with one of perr's own paths: {', '.join(_OWN_PATHS)}")
        return f"/{path}"

    @model_validator(mode="after")
    def _single_sign_on_is_whole(self) -> Self:
        needed = {"ISSUER": self.oidc_issuer, "AUDIENCE": self.oidc_audience, "GROUPS": self.oidc_groups}
        if not (any(needed.values()) or self.oidc_client_id):
            return self
        missing = [f"PERR_OIDC_{name}" for name, value in needed.items() if not value]
        problems = [Problem(where=name, detail="is needed for single sign-on") for name in missing]
        if self.auth == "off":
            problems.append(Problem(where="PERR_AUTH", detail="cannot be off with single sign-on"))
        if problems:
            raise InvalidInputError(problems)
        return self

    @field_validator("auth", "log_level", mode="before")
    @classmethod
    def _any_case(cls, choice: object) -> object:
        return choice.lower() if isinstance(choice, str) else choice

    @property
    def on_sqlite(self) -> bool:
        return self.database_url is None or self.database_url.startswith("sqlite")

    def requires_keys(self, host: str) -> bool:
        """Whether a server bound to `host` asks for API keys."""
        if self.auth is not None:
            return self.auth == "keys"
        return self.oidc_issuer is not None or not (self.on_sqlite and _is_loopback(host))


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def load_settings() -> Settings:
    """Read the environment. A refusal names the variable but not its value, which may hold a password."""
    try:
        return Settings()
    except ValidationError as error:
        problems = [
            Problem(where=f"PERR_{str(item['loc'][0]).upper()}", detail=item["msg"].removeprefix("Value error, "))
            for item in error.errors()
        ]
        raise InvalidInputError(problems) from None
