"""The routes of `ncm plan --web`. Only its page calls them, so they are no public interface.

Each tab keeps its own edits and sends them with every question, so tabs do not disturb each other. The server keeps
only the networks as they were read, and the latest results for saving.
"""

import json
import mimetypes
import secrets
import threading
from typing import Any, Generic, TypeVar

import flask
from werkzeug.exceptions import RequestEntityTooLarge

from ncm_ryu.api import plan_networks
from ncm_ryu.api.application import guarded_application, request_body
from ncm_ryu.api.plan_networks import MAX_UPLOAD_BYTES
from ncm_ryu.api.plan_requests import EditedNetwork, PageRequest, Question, Reading, with_edits
from ncm_ryu.api.plan_search import OnProgress, Result, Searcher, compare_with_routing, find_plans
from ncm_ryu.controller.model.errors import NotFound
from ncm_ryu.controller.model.spec import parse
from topologies import NcmError, Network
from topologies.nodelink import to_node_link

_KEPT = 32
_Item = TypeVar("_Item")


class _Recent(Generic[_Item]):
    """The items that were used last. Ids are random, so that one from before a restart matches nothing."""

    def __init__(self, complaint: str) -> None:
        self._items: dict[str, _Item] = {}
        self._complaint = complaint
        self._lock = threading.Lock()

    def add(self, item: _Item) -> str:
        with self._lock:
            self._items[key := secrets.token_hex(8)] = item
            if len(self._items) > _KEPT:
                del self._items[next(iter(self._items))]
        return key

    def get(self, key: str) -> _Item:
        with self._lock:
            if key not in self._items:
                raise NotFound(self._complaint)
            item = self._items[key] = self._items.pop(key)
        return item


def create_planning_api(
    network: Network, request: PageRequest, reading: Reading, searcher: Searcher, stopping: threading.Event
) -> flask.Flask:
    """Build the application. Its page starts with this network and request, and reads files as `reading` says.

    The searches that are under way end when `stopping` is set.
    """
    plan_networks.check_size(network)
    api = guarded_application("plan.html", max_body_bytes=MAX_UPLOAD_BYTES)
    networks: _Recent[Network] = _Recent("the server no longer has this network; open it again, or reload the page")
    results: _Recent[Result] = _Recent("the server no longer has this plan; change the request to search again")

    def opened(network: Network, request: PageRequest) -> dict[str, Any]:
        plan_networks.check_size(network)
        return {"id": networks.add(network), **plan_networks.network_document(network, request)}

    def edited(asked: EditedNetwork) -> Network:
        return with_edits(networks.get(asked.network), asked.edits)

    @api.get("/start")
    def get_start() -> dict[str, Any]:
        return {
            "network": opened(network, request),
            "reading": reading.model_dump(),
            "examples": plan_networks.example_names(),
            "max_upload_bytes": MAX_UPLOAD_BYTES,
        }

    @api.post("/examples")
    def open_example() -> dict[str, Any]:
        return opened(*plan_networks.open_example(*_name_and_reading()))

    @api.post("/files")
    def open_file() -> dict[str, Any]:
        name, reading = _name_and_reading()
        try:
            content = flask.request.get_data()
        except RequestEntityTooLarge:
            raise RequestEntityTooLarge(f"the page opens files of up to {MAX_UPLOAD_BYTES >> 20} MiB") from None
        return opened(*plan_networks.open_upload(name, content, reading))

    @api.post("/plans")
    def search() -> dict[str, Any]:
        asked = request_body(Question)
        result, answer = find_plans(edited(asked), asked, searcher, _while_awaited(stopping))
        return {"id": results.add(result), **answer}

    @api.post("/comparison")
    def compare() -> dict[str, Any]:
        asked = request_body(Question)
        return {"tables": compare_with_routing(edited(asked), asked, _while_awaited(stopping))}

    @api.post("/plans/<key>/<int(max=1000000):number>.<any(json, png, svg, pdf):kind>")
    def save_plan(key: str, number: int, kind: str) -> flask.Response:
        result = results.get(key)
        content = result.plan_file(number) if kind == "json" else result.picture(number, kind)
        return flask.Response(content, mimetype=mimetypes.types_map[f".{kind}"])

    @api.post("/network.json")
    def save_network() -> flask.Response:
        document = to_node_link(edited(request_body(EditedNetwork)))
        return flask.Response(json.dumps(document) + "\n", mimetype="application/json")

    return api


def _name_and_reading() -> tuple[str, Reading]:
    query = flask.request.args.to_dict()
    return query.pop("name", ""), parse(Reading, query)


def _while_awaited(stopping: threading.Event) -> OnProgress:
    """Make a progress callback that ends a search once the page has dropped its request, as each new click does."""
    has_left = flask.request.environ.get("waitress.client_disconnected", bool)

    def check(_done: float) -> None:
        if stopping.is_set():
            raise NcmError("ncm plan --web was stopped")
        if has_left():
            raise NcmError("the page no longer waits for this search")

    return check
