"""The receivers that the operator has named in PERR_WEBHOOKS."""

import base64
import binascii
from collections.abc import Mapping
from contextlib import suppress
from urllib.parse import urlsplit

from pydantic import SecretStr, TypeAdapter, field_validator

from perr.app.named_settings import NamedUrl, find_named, parse_named

_FEWEST_SECRET_BYTES = 24  # As Standard Webhooks asks


class Webhook(NamedUrl):
    secret: SecretStr

    @field_validator("url")
    @classmethod
    def _is_http(cls, url: SecretStr) -> SecretStr:
        with suppress(ValueError):
            parts = urlsplit(url.get_secret_value())
            if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
                return url
        raise ValueError("must be a url that starts with https:// or http://")

    @field_validator("secret")
    @classmethod
    def _is_a_signing_secret(cls, secret: SecretStr) -> SecretStr:
        encoded = secret.get_secret_value().removeprefix("whsec_")
        with suppress(binascii.Error, ValueError):
            if len(base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)) >= _FEWEST_SECRET_BYTES:
                return secret
        raise ValueError("must be `whsec_` and then 24 or more bytes in base64, as from `openssl rand -base64 32`")


def parse_webhooks(setting: object) -> dict[str, Webhook]:
    example = '{"url": "...", "secret": "whsec_...", "tenants": ["..."]}'
    return parse_named(setting, TypeAdapter(dict[str, Webhook]), example)


def find_webhook(webhooks: Mapping[str, Webhook], tenant: str, name: str) -> Webhook:
    return find_named(webhooks, tenant, name, kind="webhook")
