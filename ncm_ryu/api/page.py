"""Serves the web UI. Its files hold no data, so they are served ahead of the API and its guards."""

import functools
from collections.abc import Iterable
from importlib import resources
from pathlib import PurePath
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug import Request, Response

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",  # No text can then become markup.
    "trusted-types 'none'",
)
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "; ".join(_POLICY),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def with_page(api: WSGIApplication) -> WSGIApplication:
    def serve(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        request = Request(environ)
        if request.method not in ("GET", "HEAD") or request.path not in _files():
            return api(environ, start_response)
        content, kind = _files()[request.path]
        response = Response(content, headers=_HEADERS, mimetype=kind)
        response.add_etag()
        return response.make_conditional(environ)(environ, start_response)

    return serve


@functools.cache
def _files() -> dict[str, tuple[bytes, str]]:
    """Content and type by URL. A request only picks from these, so it never names a path on the disk."""
    web = resources.files("ncm_ryu") / "web"
    files = {
        prefix + file.name: (file.read_bytes(), kind)
        for prefix, folder in (("/web/", web), ("/web/vendor/", web / "vendor"))
        for file in folder.iterdir()
        if (kind := _TYPES.get(PurePath(file.name).suffix))
    }
    files["/"] = files.pop("/web/index.html")
    return files
