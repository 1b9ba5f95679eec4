"""Turns every exception into a JSON answer."""

import logging

import flask
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from ncm_ryu.api.answers import Error
from ncm_ryu.api.gate import Busy
from ncm_ryu.controller.model.errors import DeviceError, GroupTaken, NotFound, StateError, WorkerError
from ncm_ryu.controller.model.spec import BadField
from topologies import BadInput, NcmError

log = logging.getLogger(__name__)

_RETRY_S = 1
_STATUSES = (
    (NotFound, 404),
    (BadInput, 400),
    (DeviceError, 502),
    (Busy | StateError | WorkerError, 503),
    (NcmError, 409),
)


def answer_failure(error: Exception) -> ResponseReturnValue:
    request = flask.request
    if isinstance(error, HTTPException):
        headers = [header for header in error.get_headers() if header[0] != "Content-Type"]
        return _body(f"{error.name}: {error.description}"), error.code or 500, headers
    if not isinstance(error, NcmError):
        log.error("%s %r failed", request.method, request.path, exc_info=error)
        return _body("the server met an unexpected error; its log has the details"), 500
    if isinstance(error, DeviceError | StateError | WorkerError):
        log.warning("%s %r failed: %s", request.method, request.path, error)
    status = next(status for kind, status in _STATUSES if isinstance(error, kind))
    field = error.field if isinstance(error, BadField | GroupTaken) else ""
    return _body(str(error), field), status, {"Retry-After": str(_RETRY_S)} if status == 503 else {}


def _body(message: str, field: str = "") -> dict[str, object]:
    return Error(error=message, field=field).model_dump(exclude_defaults=True)
