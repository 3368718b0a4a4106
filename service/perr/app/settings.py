"""Everything an operator can set. Each field is the variable `PERR_` plus its name in capitals."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Literal

import platformdirs
from pydantic import BeforeValidator, Field, PositiveInt, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from perr.app.sources import DatabaseSource, parse_sources
from perr.cores import usable_cores
from perr.errors import InvalidInputError, Problem
from perr.limits import Limits


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix="PERR_", env_ignore_empty=True, allow_inf_nan=False)

    database_url: str | None = Field(default=None, repr=False)
    broker_url: str | None = Field(default=None, repr=False)
    sources: Annotated[dict[str, DatabaseSource], NoDecode, BeforeValidator(parse_sources)] = {}
    data_dir: Path = Field(default_factory=lambda: platformdirs.user_data_path("perr", appauthor=False))
    auth: Literal["off", "keys"] | None = None
    allowed_hosts: Annotated[list[str], NoDecode] = []
    cors_origins: Annotated[list[str], NoDecode] = []
    concurrency: PositiveInt = Field(default_factory=lambda: min(usable_cores(), 4))
    lease_seconds: float = Field(default=20, ge=2, le=3600)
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

    @field_validator("allowed_hosts", "cors_origins", mode="before")
    @classmethod
    def _split_hosts(cls, hosts: object) -> object:
        return hosts.lower().replace(",", " ").split() if isinstance(hosts, str) else hosts

    @field_validator("cors_origins")
    @classmethod
    def _as_browsers_write_them(cls, origins: list[str]) -> list[str]:
        if not all(re.fullmatch(r"\*|https?://[^/*?#@]+/?", origin) for origin in origins):
            raise ValueError("must be origins such as https://dashboard.example.org, without a path, or *")
        return [origin.rstrip("/").removesuffix(":443" if origin.startswith("https") else ":80") for origin in origins]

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
        return not (self.on_sqlite and _is_loopback(host))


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
