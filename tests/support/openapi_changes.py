"""What in a new OpenAPI document would break a client written against an old one."""

import json

# The example has the schema of a request, but always holds a cohort.
_NEVER_SENT = "GET /v1/example 200.extract"
_FLOORS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_CEILINGS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def breaking_changes(old, new):
    return sorted(set(_Comparison(_plain(old), _plain(new)).operations()))


def _plain(document):
    """With each `x-default` as a default, and text and images as the strings that they always were."""
    document = json.loads(json.dumps(document).replace('"x-default":', '"default":'))
    operations = [operation for methods in document["paths"].values() for operation in methods.values()]
    for answer in (answer for operation in operations for answer in operation["responses"].values()):
        for media_type, content in answer.get("content", {}).items():
            if media_type.startswith(("text/", "image/")):
                content.setdefault("schema", {"type": "string"})
    return document


class _Comparison:
    def __init__(self, old, new):
        self._old, self._new = old, new
        self._entered = []  # The objects being compared, since one may contain its own kind

    def operations(self):
        for path, methods in self._old["paths"].items():
            for method, old in methods.items():
                where = f"{method.upper()} {path}"
                if (new := self._new["paths"].get(path, {}).get(method)) is None:
                    yield f"{where}: removed"
                    continue
                if old["operationId"] != new["operationId"]:
                    yield f"{where}: operationId changed"
                yield from self._schema(_parameters(old), _parameters(new), where, is_input=True)
                yield from self._content(old.get("requestBody", {}), new.get("requestBody", {}), where, is_input=True)
                for status, answer in old["responses"].items():
                    if status in new["responses"]:
                        yield from self._content(answer, new["responses"][status], f"{where} {status}", is_input=False)
                    else:
                        yield f"{where} {status}: removed"

    def _content(self, old, new, where, is_input):
        for media_type, content in old.get("content", {}).items():
            if (now := new.get("content", {}).get(media_type)) is None:
                yield f"{where}: {media_type} removed"
            else:
                yield from self._schema(content.get("schema", {}), now.get("schema", {}), where, is_input)

    def _schema(self, old, new, where, is_input):
        """Input may come to allow more, and output to promise more. Neither may go the other way."""
        before, after = _by_type(old, self._old), _by_type(new, self._new)
        narrow, wide = (before, after) if is_input else (after, before)
        if narrow.keys() - wide.keys():
            yield f"{where}: type changed"
        if is_input and old.get("default") is not None and not _contains(new.get("default"), old["default"]):
            yield f"{where}: default changed"
        for kind in before.keys() & after.keys():
            fields = before[kind].get("properties")
            if fields is None or not any(fields is entered for entered in self._entered):
                self._entered.append(fields)
                yield from self._same_type(before[kind], after[kind], where, is_input)
                self._entered.pop()

    def _same_type(self, old, new, where, is_input):
        if "enum" in new and not set(old.get("enum", [None] if is_input else [])) <= set(new["enum"]):
            yield f"{where}: choices removed"
        if is_input:
            raised = any(new[bound] > old.get(bound, -float("inf")) for bound in _FLOORS if bound in new)
            lowered = any(new[bound] < old.get(bound, float("inf")) for bound in _CEILINGS if bound in new)
            if raised or lowered or new.get("pattern") not in (None, old.get("pattern")):
                yield f"{where}: accepts less"
        was, now = set(old.get("required", [])), set(new.get("required", []))
        for name in now - was if is_input else (was - now) & new.get("properties", {}).keys():
            yield f"{where}.{name}: {'now' if is_input else 'no longer'} required"
        for name, schema in old.get("properties", {}).items():
            if f"{where}.{name}" == _NEVER_SENT:
                continue
            if name in new.get("properties", {}):
                yield from self._schema(schema, new["properties"][name], f"{where}.{name}", is_input)
            else:
                yield f"{where}.{name}: removed"
        for inner in ("items", "additionalProperties"):
            if isinstance(old.get(inner), dict) and isinstance(new.get(inner), dict):
                yield from self._schema(old[inner], new[inner], f"{where}[]", is_input)


def _parameters(operation):
    given = {f"{each['in']}.{each['name']}": each for each in operation.get("parameters", [])}
    required = [name for name, each in given.items() if each.get("required")]
    return {"properties": {name: each["schema"] for name, each in given.items()}, "required": required}


def _by_type(schema, document):
    if "$ref" in schema:
        return _by_type(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]], document)
    if "anyOf" in schema:
        options = [pair for option in schema["anyOf"] for pair in _by_type(option, document).items()]
        # No key of an older client is masked, so none of those meets this kind of answer.
        return {kind: each for kind, each in options if "masked" not in each.get("required", ())}
    return {schema.get("type"): schema}


def _contains(new, old):
    if isinstance(old, dict) and isinstance(new, dict):
        return all(_contains(new.get(name), value) for name, value in old.items())
    return new == old
