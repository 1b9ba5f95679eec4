"""A client of the controller's HTTP API, for the `ncm` command and the testbed."""

import http.client
import json
import urllib.error
import urllib.request
from typing import Any

from ncm_ryu.api.tokens import checked_token, read_token
from topologies import BadInput, NcmError

DEFAULT_URL = "http://127.0.0.1:8080"
_TIMEOUT_S = 300


class Unreachable(NcmError):
    """The controller could not be reached, or its reply was not valid HTTP with JSON."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Refuses redirects. The API sends none, and following one would disclose the token to its target."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class Client:
    """Sends JSON requests to one controller, bypassing any proxy. The token defaults to `$NCM_TOKEN`."""

    def __init__(self, url: str = DEFAULT_URL, token: str | None = None) -> None:
        if not url.startswith(("http://", "https://")):
            raise BadInput(f"{url!r} is no HTTP address; write it like {DEFAULT_URL}")
        self._url = url.rstrip("/")
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), _NoRedirects)
        self._headers = {"Content-Type": "application/json"}
        token = read_token(None) if token is None else checked_token(token, "the token")
        if token:
            self._headers["Authorization"] = f"Bearer {token}"

    def call(self, method: str, path: str, body: object = None) -> Any:
        """Send a request, and return the decoded JSON reply, or None if it has no body.

        An error reply is raised as BadInput if the request was at fault, and otherwise as NcmError.
        """
        data = None if body is None else json.dumps(body).encode()
        try:
            request = urllib.request.Request(self._url + path, data, self._headers, method=method)
            with self._opener.open(request, timeout=_TIMEOUT_S) as response:
                return json.loads(response.read() or "null")
        except urllib.error.HTTPError as error:
            kind = BadInput if error.code in (400, 401, 404) else NcmError
            raise kind(_message(error)) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise Unreachable(
                f"no controller answers at {self._url} ({getattr(error, 'reason', error)}); "
                "start one with `ryu-manager ncm_ryu.app`"
            ) from None


def _message(error: urllib.error.HTTPError) -> str:
    """Return the controller's error message, or the HTTP status if the reply has none."""
    try:
        return str(json.load(error)["error"])
    except (OSError, ValueError, KeyError, TypeError, http.client.HTTPException):
        return f"{error.url} answered {error.code} {error.reason}"
