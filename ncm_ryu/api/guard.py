"""Keeps out requests that lack the token, and those that a web page of another origin makes."""

import hashlib
import hmac
import re
from ipaddress import ip_address

from werkzeug import Request
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Forbidden, Unauthorized

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::[0-9]{1,5})?")


def check_origin(request: Request) -> None:
    """Refuse a request from another site's page. Only browsers send these headers, and scripts cannot forge them."""
    host, origin = request.headers.get("Host", "").lower(), request.headers.get("Origin")
    foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
    if foreign or request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
        raise Forbidden("a web page of another origin may not use this API")


def check_host(request: Request, own_name: str) -> None:
    """Refuse DNS rebinding, where another site's name points to this machine and so passes the origin check."""
    found = _HOST.fullmatch(request.headers.get("Host", "localhost").lower())
    name = (found[1] or found[2]).removesuffix(".") if found else ""
    if name in ("localhost", own_name.lower()):
        return
    try:
        ip_address(name)
    except ValueError:
        raise Forbidden("with no token set, address this API by its IP address or as localhost") from None


def check_token(request: Request, token: str) -> None:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not hmac.compare_digest(_digest(given.strip()), _digest(token)):
        raise Unauthorized(
            "the token is missing or wrong; send `Authorization: Bearer TOKEN`, "
            "or give `ncm sessions` --token-file or $NCM_TOKEN",
            www_authenticate=WWWAuthenticate("bearer"),
        )


def _digest(text: str) -> bytes:
    """Digests are all of one length, so the comparison hides the token's length too."""
    return hashlib.sha256(text.encode(errors="replace")).digest()
