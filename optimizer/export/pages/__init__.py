"""Reports as single HTML files, with their pictures inside. Each report's `page.html` extends `base.html`."""

import base64

import jinja2

from topologies.wording import printable


def render_page(package: str, title: str, **values: object) -> bytes:
    """Fill in the package's `page.html`."""
    return render_template(package, "page.html", title=title, **values).encode()


def render_template(package: str, template: str, **values: object) -> str:
    """Fill in one of the package's templates. Every value is escaped, so none is read as HTML."""
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(each, ".") for each in (package, __name__)])
    templates = jinja2.Environment(loader=loader, autoescape=True, finalize=lambda value: printable(str(value)))
    templates.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return templates.get_template(template).render(**values)
