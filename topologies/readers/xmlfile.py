"""Parses XML as a stream with expat, which lets us refuse entities and deep nesting before any work is done."""

import re
from typing import NoReturn
from xml.parsers import expat

from topologies import limits
from topologies.errors import BadInput

_DECLARATION = re.compile(r"\A\s*+<\?xml[^>]*>")


class MalformedXml(BadInput):
    """The text is not XML."""


class XmlReader:
    """Checks a document against the limits. A subclass overrides `start` and `end` to collect what it needs.

    `tags` holds the open tags without their prefixes, and `text` gathers the characters until the subclass clears it.
    """

    def __init__(self) -> None:
        self.tags: list[str] = []
        self.text: list[str] = []
        self._parser = expat.ParserCreate()

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber

    def parse(self, document: str | bytes) -> None:
        if isinstance(document, str):
            # The text is decoded already, and a declaration after blank lines would be an error.
            document = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), document).encode("utf-8", "replace")
        limits.check_counts(elements=count_tags(document))
        parser = self._parser
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._enter, self._leave
        parser.CharacterDataHandler = self.text.append
        parser.EntityDeclHandler = parser.SkippedEntityHandler = parser.AttlistDeclHandler = self._refuse_entity
        try:
            parser.Parse(document, True)
        except expat.ExpatError as error:
            where = f"line {error.lineno}, column {error.offset + 1}"
            raise MalformedXml(f"not valid XML at {where}: {expat.ErrorString(error.code)}") from None

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Handle an opening tag, which is already the last of `tags`."""

    def end(self, tag: str) -> None:
        """Handle a closing tag, which has already left `tags`."""

    def refuse(self, problem: str) -> NoReturn:
        raise BadInput(f"line {self.line}: {problem}")

    def _enter(self, name: str, attributes: dict[str, str]) -> None:
        self.tags.append(name.rpartition(":")[2])
        limits.check_nesting(len(self.tags))
        self.start(self.tags[-1], attributes)

    def _leave(self, _: str) -> None:
        self.end(self.tags.pop())

    def _refuse_entity(self, *_: object) -> None:
        self.refuse("XML entities and other definitions are never expanded; remove the DOCTYPE and write them out")


def count_tags(document: bytes) -> int:
    return document.count(b"<") - document.count(b"</")
