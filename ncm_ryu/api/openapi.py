"""The OpenAPI document. `python -m ncm_ryu.api.openapi > docs/openapi.json` writes it."""

import json
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, models_json_schema

from ncm_ryu.api import answers
from ncm_ryu.api.body import MAX_BODY_BYTES
from ncm_ryu.controller.model.spec import DescriptionSpec, SessionChange, SessionRequest
from ncm_ryu.relay.wire import MAX_SESSION

Object = dict[str, Any]

_REQUESTS = SessionRequest, SessionChange, DescriptionSpec
_ANSWERS = (
    answers.Error,
    answers.Health,
    answers.Topology,
    answers.Layout,
    answers.SessionList,
    answers.Session,
    answers.SessionStatus,
    answers.Preview,
    answers.Group,
)
_SCHEMAS = "#/components/schemas/{model}"
_ERRORS = {
    400: "Bad JSON, a bad or unknown field, or an unknown host.",
    401: "The token is missing or wrong.",
    403: "The request comes from a web page of another origin, or names a foreign host.",
    404: "There is no such multicast session.",
    409: "The request is infeasible, or its source and group are taken.",
    413: f"The body is larger than {MAX_BODY_BYTES >> 20} MiB.",
    500: "An unexpected error, which the controller has logged.",
    502: "A switch or a relay refused the change or did not confirm it; it was rolled back.",
    503: "Too many changes are pending, the controller is stalled, or the optimizer or the state file failed.",
}
_ERROR_HEADERS = {401: ("WWW-Authenticate", "string"), 503: ("Retry-After", "integer")}


class _Untitled(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def openapi_document() -> Object:
    models: list[tuple[type[BaseModel], JsonSchemaMode]] = [(model, "validation") for model in _REQUESTS]
    models += [(model, "serialization") for model in _ANSWERS]
    _, schemas = models_json_schema(models, ref_template=_SCHEMAS, schema_generator=_Untitled)
    return {
        "openapi": "3.1.0",
        "info": {"title": "ncm-ryu", "version": "1", "description": "Network-coded multicast. Answers may gain keys."},
        "security": [{"token": []}, {}],
        "paths": _paths(),
        "components": {
            "schemas": schemas["$defs"],
            "responses": {f"Error{status}": _error(status) for status in _ERRORS},
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer", "description": "Required if the controller has a token."}
            },
        },
    }


def _paths() -> Object:
    session = _answer("The multicast session.", answers.Session)
    created = session | {"headers": _header("Location", "string")}
    done = {"description": "Done."}
    metrics = {"description": "Prometheus text format.", "content": {"text/plain": {"schema": {"type": "string"}}}}
    itself = {"description": "This document.", "content": {"application/json": {"schema": {"type": "object"}}}}
    health = _operation("get_health", "Check the controller's loop", 200, _answer("It answers.", answers.Health))
    del health["responses"]["401"]
    number = {"type": "integer", "minimum": 1, "maximum": MAX_SESSION}
    by_id = {"parameters": [{"name": "id", "in": "path", "required": True, "schema": number}]}
    status = _answer("Its state, installed plan and deliveries.", answers.SessionStatus)
    preview = _answer("The front. Nothing was installed or reserved.", answers.Preview)
    listing = _operation(
        "list_sessions", "List multicast sessions", 200, _answer("All.", answers.SessionList), errors=(400,)
    )
    automatic = _parameter("automatic", "query", "boolean", "Also list the automatic sessions.")
    verdicts = _answer("Its senders, and a reason for each host.", answers.Group)
    group = _parameter("group", "path", "string", "An IPv4 or IPv6 multicast address.")
    host = _parameter("host", "query", "string", "Explain only this host, by name or address.")
    return {
        "/groups/{group}": {
            "parameters": [group, host],
            "get": _operation("explain_group", "Say why hosts get a group or not", 200, verdicts, errors=(400, 404)),
        },
        "/sessions": {
            "get": listing | {"parameters": [automatic]},
            "post": _operation("create_session", "Plan and install one", 201, created, SessionRequest, (409, 502)),
        },
        "/sessions/{id}": {
            **by_id,
            "get": _operation("get_session", "Get a multicast session", 200, session, errors=(404,)),
            "patch": _operation("change_session", "Change it", 200, session, SessionChange, (404, 409, 502)),
            "delete": _operation("delete_session", "Remove it", 204, done, errors=(400, 404, 502)),
        },
        "/sessions/{id}/status": {
            **by_id,
            "get": _operation("get_session_status", "Watch a multicast session", 200, status, errors=(404,)),
        },
        "/sessions/{id}/plans": {
            **by_id,
            "post": _operation("preview_change", "Plan a change", 200, preview, SessionChange, (404, 409)),
        },
        "/plans": {"post": _operation("preview_session", "Plan a request", 200, preview, SessionRequest, (409,))},
        "/layout": {"get": _operation("get_layout", "Lay the switches out", 200, _answer("Places.", answers.Layout))},
        "/topology": {
            "get": _operation("get_topology", "Get the network", 200, _answer("As discovered.", answers.Topology))
        },
        "/network": {"put": _operation("describe_network", "Replace the description", 204, done, DescriptionSpec)},
        "/health": {"get": health | {"security": []}},
        "/metrics": {"get": _operation("get_metrics", "Get the metrics", 200, metrics)},
        "/openapi.json": {"get": _operation("get_openapi", "Describe the API", 200, itself)},
    }


def _operation(
    name: str,
    summary: str,
    status: int,
    answer: Object,
    body: type[BaseModel] | None = None,
    errors: tuple[int, ...] = (),
) -> Object:
    statuses = sorted({401, 403, 500, 503, *errors, *((400, 413) if body else ())})
    responses = {str(status): answer} | {
        str(each): {"$ref": f"#/components/responses/Error{each}"} for each in statuses
    }
    request = {"requestBody": {"required": True, "content": _json(body)}} if body else {}
    return {"operationId": name, "summary": summary, **request, "responses": responses}


def _parameter(name: str, place: str, kind: str, description: str) -> Object:
    return {
        "name": name,
        "in": place,
        "required": place == "path",
        "description": description,
        "schema": {"type": kind},
    }


def _error(status: int) -> Object:
    headers = {"headers": _header(*_ERROR_HEADERS[status])} if status in _ERROR_HEADERS else {}
    return _answer(_ERRORS[status], answers.Error) | headers


def _answer(description: str, model: type[BaseModel]) -> Object:
    return {"description": description, "content": _json(model)}


def _json(model: type[BaseModel]) -> Object:
    return {"application/json": {"schema": {"$ref": _SCHEMAS.format(model=model.__name__)}}}


def _header(name: str, kind: str) -> Object:
    return {name: {"required": True, "schema": {"type": kind}}}


if __name__ == "__main__":
    print(json.dumps(openapi_document(), indent=2))
