"""Today's API takes every request of the released one, and its answers hold every released field."""

import json
import subprocess
import sys

import pytest

from tests.release.pins import limits, lost, released

_LIMITS = {
    "value": (("minimum", "exclusiveMinimum"), ("maximum", "exclusiveMaximum")),
    "size": (("minLength", "minItems", "minProperties"), ("maxLength", "maxItems", "maxProperties")),
}


def operations(document):
    """By method and path. References are resolved, since the names of schemas are not on the wire."""
    return {
        f"{method.upper()} {path}": {
            "needs": [each["name"] for each in operation.get("parameters", []) if each.get("required")],
            "body": bodies(operation.get("requestBody", {}), document, is_request=True),
            "answers": {status: bodies(answer, document) for status, answer in operation["responses"].items()},
        }
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
        if method != "parameters"
    }


def resolve(value, document):
    if "$ref" not in value:
        return value
    *_, section, name = value["$ref"].split("/")
    return document["components"][section][name] | {key: inner for key, inner in value.items() if key != "$ref"}


def bodies(message, document, is_request=False):
    content = resolve(message, document).get("content", {})
    return {media: describe(each.get("schema", {}), document, is_request) for media, each in content.items()}


def describe(schema, document, is_request):
    """A request may come to take more types. An answer may not come to give more, such as null."""
    schema = resolve(schema, document)
    choices = [resolve(each, document) for each in schema.get("anyOf", [schema])]
    found = {each.get("type", "any"): describe_type(each, document, is_request) for each in choices}
    if not is_request:
        return found | {"types": sorted(found)}
    return found | ({"default": schema["default"]} if "default" in schema else {})


def describe_type(schema, document, is_request):
    parts = {f"field {name}": each for name, each in schema.get("properties", {}).items()}
    parts |= {f"item {number}": each for number, each in enumerate(schema.get("prefixItems", []))}
    parts |= {key: schema[key] for key in ("items", "additionalProperties") if isinstance(schema.get(key), dict)}
    found = {name: describe(each, document, is_request) for name, each in parts.items()}
    if values := schema.get("enum", [schema["const"]] if "const" in schema else []):
        found["values"] = dict.fromkeys(map(json.dumps, values), True)
    if not is_request:
        return found | {"always has": dict.fromkeys(schema.get("required", []), True)}
    for name, ends in _LIMITS.items():
        found[name] = limits(*(next((schema[key] for key in keys if key in schema), None) for keys in ends))
    return found | {"needs": schema.get("required", [])}


RELEASED_OPERATIONS = operations(released("openapi.json"))


@pytest.fixture(scope="module")
def today():
    done = subprocess.run([sys.executable, "-m", "ncm_ryu.api.openapi"], capture_output=True, check=True)
    return operations(json.loads(done.stdout))


@pytest.mark.parametrize("route", RELEASED_OPERATIONS)
def test_a_route_keeps_its_fields_defaults_limits_and_statuses(today, route):
    assert lost({route: RELEASED_OPERATIONS[route]}, today) == []
