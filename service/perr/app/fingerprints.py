"""Hashes that are equal for requests that mean the same."""

import hashlib
import json

from pydantic import BaseModel

from perr.inputs.extracts.spec import Extract
from perr.inputs.extracts.where.spec import KEEP_TODAY


def fingerprint(*request: object) -> str:
    return hashlib.sha256(json.dumps(request, sort_keys=True).encode()).hexdigest()


def choices(model: BaseModel, *, keep_today: bool = True) -> object:
    """Without the defaults, so that a later version's new fields do not change a fingerprint."""
    return model.model_dump(mode="json", exclude_defaults=True, context=KEEP_TODAY if keep_today else None)


def unordered(part: object) -> object:
    """JSON with each list in one order, and a list of one as its item. The order of a link's `on` stays."""
    if isinstance(part, dict):
        return {name: value if name == "on" else unordered(value) for name, value in part.items()}
    if isinstance(part, list):
        items = sorted(map(unordered, part), key=lambda item: json.dumps(item, sort_keys=True))
        return items[0] if len(items) == 1 else items
    return part


def extract_fingerprint(source: str, extract: Extract) -> str:
    """The same on every day, though the extract says `today`."""
    return fingerprint(source, unordered(choices(extract)))
