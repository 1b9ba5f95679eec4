"""What the controller's API and `ncm plan --web` share: the page, the guards, errors as JSON, and the HTTP server."""

import logging
from collections.abc import Iterable

import flask
from waitress.server import BaseWSGIServer, MultiSocketServer, create_server

from ncm_ryu.api import guard
from ncm_ryu.api.body import MAX_BODY_BYTES, read_json
from ncm_ryu.api.failures import answer_failure
from ncm_ryu.api.page import with_page
from ncm_ryu.controller.model.spec import Model, parse

_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def guarded_application(
    page: str, token: str | None = None, host: str = "localhost", max_body_bytes: int = MAX_BODY_BYTES
) -> flask.Flask:
    """Build an application with no routes yet. It serves the template `page` at `/`, and listens under `host`."""
    api = flask.Flask(__name__, static_folder=None)
    api.config["MAX_CONTENT_LENGTH"] = max_body_bytes
    api.json.sort_keys = False  # type: ignore[attr-defined]
    api.url_map.merge_slashes = False
    api.register_error_handler(Exception, answer_failure)

    @api.before_request
    def admit() -> None:
        guard.check_origin(flask.request)
        if token is None:
            guard.check_host(flask.request, host)
        elif flask.request.endpoint != "get_health":
            guard.check_token(flask.request, token)

    @api.after_request
    def keep_private(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS)
        return response

    api.wsgi_app = with_page(api.wsgi_app, page)  # type: ignore[method-assign,assignment]
    return api


def request_body(model: type[Model]) -> Model:
    """Validate the present request's body. Any content type is read as JSON, since `curl -d` sends that of a form."""
    return parse(model, read_json(flask.request.get_data()))


def bind(
    api: flask.Flask, addresses: Iterable[str], port: int, threads: int, *, notice_hangups: bool = False
) -> MultiSocketServer | BaseWSGIServer:
    """Bind the port on these IP addresses. With `notice_hangups`, a route can ask whether its client has left."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # It warns of every request that waits for a thread.
    return create_server(
        api,
        listen=" ".join(f"[{each}]:{port}" if ":" in each else f"{each}:{port}" for each in addresses),
        threads=threads,
        # Waitress refuses in plain text, so a body that is only somewhat too large is left to the routes.
        max_request_body_size=2 * api.config["MAX_CONTENT_LENGTH"],
        max_request_header_size=16 << 10,
        connection_limit=256,
        channel_timeout=30,
        channel_request_lookahead=int(notice_hangups),
        asyncore_use_poll=True,  # With many switches, descriptors pass the 1,024 that select() can take.
        ident="ncm-ryu",
    )
