"""Checking the identity provider's access tokens, and reading whose they are."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import jwt

from perr.app.groups import AccessKind, kinds_by_tenant
from perr.app.settings import Settings
from perr_api.identity_provider import IdentityProvider, SigningKey
from perr_api.problems import UnauthorisedError

Claims = dict[str, Any]

# Only public-key algorithms: with HMAC, whoever knows the provider's public key could sign.
_ALGORITHMS = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA")
_CLOCK_SKEW_SECONDS = 30  # A token is used at once, and the provider's clock may be ahead.
_NAME_CLAIMS = ("preferred_username", "upn", "email", "sub", "client_id")
_LONGEST_NAME = 255
_CAUSES: dict[type[jwt.PyJWTError], str] = {
    jwt.ExpiredSignatureError: "has expired",
    jwt.ImmatureSignatureError: "is not valid yet; check the clocks of the provider and of this server",
    jwt.InvalidAudienceError: "is meant for another audience than PERR_OIDC_AUDIENCE",
}


@dataclass(frozen=True)
class TokenHolder:
    person: str
    subject: str
    kinds: dict[str, AccessKind]  # By tenant


def looks_like_token(credential: str) -> bool:
    """A JSON Web Token has three parts. An API key has no dot."""
    return re.fullmatch(r"[\w-]+\.[\w-]+\.[\w-]*", credential, re.ASCII) is not None


def invalid_token(cause: str) -> UnauthorisedError:
    return UnauthorisedError("token_invalid", f"This access token {cause}.", bearer=True)


async def holder_of(token: str, provider: IdentityProvider, settings: Settings) -> TokenHolder:
    try:
        claims = await _verified_claims(token, provider, str(settings.oidc_audience))
    except jwt.MissingRequiredClaimError as error:
        raise invalid_token(f"lacks the claim `{error.claim}`") from None
    except jwt.PyJWTError as error:
        raise invalid_token(_CAUSES.get(type(error), "is not a well-formed JSON Web Token")) from None
    subject = _first_name(claims, ("sub", "client_id"))
    groups = [group for claim in settings.oidc_group_claims for group in _texts_at(claims, claim)]
    return TokenHolder(_first_name(claims, _NAME_CLAIMS), subject, kinds_by_tenant(settings.oidc_groups, groups))


async def _verified_claims(token: str, provider: IdentityProvider, audience: str) -> Claims:
    header = jwt.get_unverified_header(token)
    if header.get("alg") not in _ALGORITHMS:
        raise invalid_token(f"is not signed with one of the algorithms {', '.join(_ALGORITHMS)}")
    if jwt.decode(token, options={"verify_signature": False}).get("iss") != provider.issuer:
        raise invalid_token("is from another issuer than PERR_OIDC_ISSUER")
    for keys in (provider.known_keys, provider.newest_keys):  # The provider may have begun to use a new key.
        for key in _fitting_keys(await keys(), header):
            with suppress(jwt.InvalidSignatureError, jwt.InvalidKeyError):
                claims: Claims = jwt.decode(
                    token,
                    key,
                    algorithms=[key.algorithm_name],
                    audience=audience,
                    issuer=provider.issuer,
                    leeway=_CLOCK_SKEW_SECONDS,
                    options={"require": ["exp", "aud"]},
                )
                if float(claims["exp"]) <= time.time():  # The leeway is for its start alone.
                    raise jwt.ExpiredSignatureError
                return claims
    raise invalid_token("is not signed by any of the provider's keys")


def _fitting_keys(keys: Sequence[SigningKey], header: dict[str, Any]) -> Iterator[jwt.PyJWK]:
    algorithm = header["alg"]
    for key in keys:
        is_named = header.get("kid") in (None, key.get("kid"))
        if is_named and key.get("use", "sig") == "sig" and key.get("alg", algorithm) == algorithm:
            try:
                fitting = jwt.PyJWK(key, algorithm)
            except (jwt.PyJWTError, ValueError):  # It is a key for another family of algorithms.
                continue
            yield fitting


def _first_name(claims: Claims, names: Sequence[str]) -> str:
    for name in names:
        if isinstance(text := claims.get(name), str) and text:
            return "".join(letter if letter.isprintable() else " " for letter in text[:_LONGEST_NAME])
    raise invalid_token("lacks the claim `sub`")


def _texts_at(claims: Claims, name: str) -> list[str]:
    """A claim's one text or list of them. A name with dots is a path, unless a claim has that very name."""
    value: object = claims
    for step in [name] if name in claims else name.split("."):
        value = value.get(step) if isinstance(value, dict) else None
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, str)]
