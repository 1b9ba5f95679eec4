"""The HTTP routes. A request's thread never touches the controller; it hands a function to the controller's loop."""

import functools
from collections.abc import Awaitable, Callable

import flask
from flask.typing import ResponseReturnValue
from werkzeug.routing import IntegerConverter

from ncm_ryu.api import answers, metrics, reports, why
from ncm_ryu.api.application import guarded_application, request_body
from ncm_ryu.api.body import check_network
from ncm_ryu.api.coverage import recovering_nodes, relayed_nodes
from ncm_ryu.api.gate import Ask, Gate
from ncm_ryu.api.openapi import openapi_document
from ncm_ryu.api.places import layout_document
from ncm_ryu.controller.core import Controller
from ncm_ryu.controller.model.deployment import Routing
from ncm_ryu.controller.model.session import Session
from ncm_ryu.controller.model.spec import BadField, DescriptionSpec, SessionChange, SessionRequest
from ncm_ryu.controller.sessions.admission import Preview
from topologies import BadInput

_PROMPT_S = 1.0


class _Id(IntegerConverter):
    regex = "[1-9][0-9]{0,17}"  # Python refuses to convert thousands of digits.


def create_api(controller: Controller, ask: Ask, token: str | None = None, host: str = "localhost") -> flask.Flask:
    """Build the application. `host` is the name that the server listens under."""
    api = guarded_application("index.html", token, host)
    api.url_map.converters["id"] = _Id
    gate = Gate(ask)
    _add_reads(api, controller, gate)
    _add_changes(api, controller, gate, ask)
    _add_previews(api, controller, gate, ask)
    return api


def _add_reads(api: flask.Flask, controller: Controller, gate: Gate) -> None:
    sessions, describe_api = controller.sessions, functools.cache(openapi_document)

    @api.get("/health")
    def get_health() -> flask.Response:
        gate.read(lambda: None, _PROMPT_S)
        return _json(answers.Health(status="ok"))

    @api.get("/metrics")
    def get_metrics() -> ResponseReturnValue:
        snapshot = gate.read(lambda: metrics.take_snapshot(controller, gate.pending))
        return flask.Response(snapshot.text(), content_type=metrics.CONTENT_TYPE)

    @api.get("/openapi.json")
    def get_openapi() -> ResponseReturnValue:
        return describe_api()

    @api.get("/topology")
    def get_topology() -> flask.Response:
        return _json(gate.read(lambda: reports.topology(controller)))

    @api.get("/layout")
    def get_layout() -> flask.Response:
        return _json(layout_document(*gate.read(lambda: (controller.directory.view, controller.directory.config))))

    @api.get("/sessions")
    def list_sessions() -> flask.Response:
        automatic = _flag("automatic")
        summaries = gate.read(lambda: [reports.summary(each, controller) for each in sessions.all(automatic=automatic)])
        return _json(answers.SessionList(sessions=summaries))

    @api.get("/groups/<group>")
    def explain_group(group: str) -> flask.Response:
        host = flask.request.args.get("host")
        return _json(gate.read(lambda: why.explain(controller, group, host)))

    @api.get("/sessions/<id:number>")
    def get_session(number: int) -> flask.Response:
        return _json(reports.with_front(*gate.read(lambda: _snapshot(sessions.get(number), controller))))

    @api.get("/sessions/<id:number>/status")
    def get_session_status(number: int) -> flask.Response:
        def look() -> tuple[answers.SessionStatus, Routing, frozenset[str]]:
            session = sessions.get(number)
            relayed = relayed_nodes(session.current, controller.directory.view)
            return reports.status(session, controller), session.current.routing, relayed

        status, routing, relayed = gate.read(look)
        return _json(status.model_copy(update={"installed": reports.installed_plans(routing, relayed)}))


def _add_changes(api: flask.Flask, controller: Controller, gate: Gate, ask: Ask) -> None:
    sessions = controller.sessions

    @api.before_request
    def refuse_parameters() -> None:
        """A caller who adds `?dry_run=1` expects no change, so an unknown parameter must not be ignored."""
        if flask.request.method not in ("GET", "HEAD") and flask.request.query_string:
            raise BadInput("changes take no query parameters; put the fields in a JSON body")

    def outcome(change: Callable[[], Awaitable[Session]]) -> answers.Session:
        async def make() -> tuple[answers.SessionSummary, Routing, frozenset[str]]:
            return _snapshot(await change(), controller)

        return reports.with_front(*ask(make))

    @api.put("/network")
    @gate.change()
    def describe_network() -> ResponseReturnValue:
        config = request_body(DescriptionSpec).config()
        check_network(config.network)
        ask(lambda: controller.directory.configure(config))
        return "", 204

    @api.post("/sessions")
    @gate.change()
    def create_session() -> ResponseReturnValue:
        request = request_body(SessionRequest)
        session = outcome(lambda: sessions.create(request))
        return _json(session), 201, {"Location": f"/sessions/{session.id}"}

    @api.patch("/sessions/<id:number>")
    @gate.change()
    def change_session(number: int) -> flask.Response:
        change = request_body(SessionChange)
        return _json(outcome(lambda: sessions.change(number, change)))

    @api.delete("/sessions/<id:number>")
    @gate.change()
    def delete_session(number: int) -> ResponseReturnValue:
        ask(lambda: sessions.delete(number))
        return "", 204


def _add_previews(api: flask.Flask, controller: Controller, gate: Gate, ask: Ask) -> None:
    """Previews wait for the optimizer as changes do, so they count towards the limit on pending changes."""
    sessions = controller.sessions

    def preview(search: Callable[[], Awaitable[Preview]]) -> answers.Preview:
        async def make() -> tuple[Preview, frozenset[str]]:
            found = await search()
            return found, recovering_nodes(controller.directory.view) if found.spec.recovery_ms else frozenset()

        return reports.preview(*ask(make))

    @api.post("/plans")
    @gate.change()
    def preview_session() -> flask.Response:
        request = request_body(SessionRequest)
        return _json(preview(lambda: sessions.preview(request)))

    @api.post("/sessions/<id:number>/plans")
    @gate.change()
    def preview_change(number: int) -> flask.Response:
        change = request_body(SessionChange)
        return _json(preview(lambda: sessions.preview_change(number, change)))


def _json(answer: answers.Answer) -> flask.Response:
    return flask.Response(answer.model_dump_json() + "\n", mimetype="application/json")


def _flag(name: str) -> bool:
    text = flask.request.args.get(name, "false")
    if text.lower() not in ("true", "false", "1", "0", ""):
        raise BadField(name, "must be true or false")
    return text.lower() not in ("false", "0")


def _snapshot(session: Session, controller: Controller) -> tuple[answers.SessionSummary, Routing, frozenset[str]]:
    """Read on the controller's loop what the request's thread needs to build the answer."""
    relayed = relayed_nodes(session.current, controller.directory.view)
    return reports.summary(session, controller), session.current.routing, relayed
