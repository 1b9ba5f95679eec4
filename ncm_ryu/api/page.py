"""Serves the web UI. Its files hold no data, so they are served ahead of the API and its guards."""

import functools
from collections.abc import Iterable
from importlib import resources
from pathlib import PurePath
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

import jinja2
from werkzeug import Request, Response

_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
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


def with_page(api: WSGIApplication, page: str) -> WSGIApplication:
    """Serve the template `page` at `/`, and the scripts and styles under `/web/`."""

    def serve(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        request = Request(environ)
        if request.method not in ("GET", "HEAD") or request.path not in _files(page):
            return api(environ, start_response)
        content, kind = _files(page)[request.path]
        response = Response(content, headers=_HEADERS, mimetype=kind)
        response.add_etag()
        return response.make_conditional(environ)(environ, start_response)

    return serve


@functools.cache
def _files(page: str) -> dict[str, tuple[bytes, str]]:
    """Content and type by URL. A request only picks from these, so it never names a path on the disk."""
    web = resources.files("ncm_ryu") / "web"
    files = {
        prefix + file.name: (file.read_bytes(), kind)
        for prefix, folder in (("/web/", web), ("/web/vendor/", web / "vendor"))
        for file in folder.iterdir()
        if (kind := _TYPES.get(PurePath(file.name).suffix))
    }
    templates = jinja2.Environment(loader=jinja2.PackageLoader("ncm_ryu", "web"), autoescape=True, trim_blocks=True)
    files["/"] = templates.get_template(page).render().encode(), "text/html"
    return files
