"""A real OpenID Connect provider on loopback: npm's oidc-provider, as `provider.mjs` sets it up."""

import json
import shutil
import signal
import time
import uuid
from contextlib import suppress
from pathlib import Path

import httpx
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.support.reference import ROOT
from tests.support.servers import Server

AUDIENCE = "urn:hospital:perr"
GROUPS = {
    "oncology-analysts": {"tenant": "oncology", "kind": "full"},
    "oncology-readers": {"tenant": "oncology", "kind": "read_only"},
    "wards": {"tenant": "oncology", "kind": "masked"},
    "heart-analysts": {"tenant": "hjärta", "kind": "full"},
}
ACCOUNTS = {
    "analyst": {"groups": ["wards", "oncology-analysts", "canteen"], "preferred_username": "analyst@hospital.test"},
    "reader": {"groups": ["oncology-readers", "wards"]},
    "ward": {"groups": "wards"},
    "both": {"groups": ["oncology-readers", "heart-analysts"]},
    "nightly": {"realm_access": {"roles": ["oncology-analysts"]}},
    "cook": {"groups": ["canteen"]},
}


def new_signing_key():
    private = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    numbers = jwt.algorithms.RSAAlgorithm.to_jwk(private, as_dict=True)
    del numbers["key_ops"]
    return numbers | {"kid": uuid.uuid4().hex, "alg": "RS256", "use": "sig"}


class Provider(Server):
    """It signs with the first of its `keys`. A change of those takes effect at `restart`."""

    def __init__(self, redirects=("http://127.0.0.1/",), seconds=600):
        if not (shutil.which("node") and (ROOT / "node_modules" / "oidc-provider").exists()):
            pytest.skip("needs oidc-provider: run `npm ci`")
        super().__init__()
        self.url = f"http://127.0.0.1:{self.port}"
        self.keys = [new_signing_key()]
        self._options = {"audience": AUDIENCE, "redirects": redirects, "accounts": ACCOUNTS, "seconds": seconds}

    @property
    def settings(self):
        """perr's, to use this provider."""
        return {
            "oidc_issuer": self.url,
            "oidc_audience": AUDIENCE,
            "oidc_client_id": "perr-page",
            "oidc_groups": json.dumps(GROUPS),
            "oidc_group_claims": "groups, realm_access.roles",
        }

    def start(self):
        (self.folder / "provider.json").write_text(json.dumps({"port": self.port, "keys": self.keys, **self._options}))
        self._launch(["node", Path(__file__).with_suffix(".mjs")])

    def stop(self):
        self._end(signal.SIGKILL)

    def restart(self):
        self.stop()
        self.start()

    def token(self, service, audience=AUDIENCE):
        """By the client credentials grant."""
        form = {"grant_type": "client_credentials", "resource": audience}
        answer = httpx.post(f"{self.url}/token", data=form, auth=(service, "secret"), trust_env=False, timeout=60)
        assert answer.is_success, answer.text
        return answer.json()["access_token"]

    def altered_token(self, *, algorithm="RS256", key=None, **changes):
        """One that it would never issue, though by default under its own key. Times count from now."""
        claims = jwt.decode(self.token("analyst"), options={"verify_signature": False})
        times = {name: int(time.time()) + changes[name] for name in ("exp", "nbf", "iat") if changes.get(name)}
        claims = {name: value for name, value in (claims | changes | times).items() if value is not None}
        key = None if algorithm == "none" else key or jwt.PyJWK(self.keys[0]).key
        return jwt.encode(claims, key, algorithm, headers={"kid": self.keys[0]["kid"]})

    def _answers(self):
        with suppress(httpx.TransportError):
            return httpx.get(f"{self.url}/jwks", trust_env=False).is_success
        return False
