"""Drives the web UI in a browser tab, and reads what its canvas shows."""

import re

from playwright.sync_api import expect

TIMEOUT_MS = 20_000


class Tab:
    def __init__(self, page):
        self.page, self.errors, self.requested, self.url = page, [], [], None
        self.refusals = []
        """Chromium logs each answer with one of these statuses or causes as an error, which a test may expect."""
        page.set_default_timeout(TIMEOUT_MS)
        page.on("request", lambda request: self.requested.append(request.url))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("console", self._note)

    def _note(self, message):
        expected = message.text.startswith("Failed to load") and any(
            str(each) in message.text for each in self.refusals
        )
        if message.type == "error" and not expected:
            self.errors.append(message.text)

    def open(self, url):
        self.url = url
        self.page.goto(url)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def expect_text(self, selector, pattern):
        expect(self.page.locator(selector)).to_contain_text(re.compile(pattern))

    def drawn(self, selector, which="map"):
        """Return the Cytoscape elements that match the selector, as JSON."""
        script = "([id, selector]) => document.getElementById(id)._cyreg.cy.$(selector).jsons()"
        return self.page.evaluate(script, [which, selector])

    def positions(self):
        """Return the position of each node, once the map has been resized to fit beside the panels."""
        self.page.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        return {node["data"]["id"]: node["position"] for node in self.drawn("node")}

    def links(self, selector, which="map"):
        """Name each matching edge by the first letters of its two ends."""
        ends = ((edge["data"]["source"], edge["data"]["target"]) for edge in self.drawn(selector, which))
        return {"".join(sorted(end.split()[1][0] for end in pair)) for pair in ends}

    def click_node(self, name):
        self.page.locator("#map").click(position=self.positions()[name])

    def tab_to(self, selector):
        for _ in range(40):
            if self.page.evaluate("(selector) => document.activeElement.matches(selector)", selector):
                return
            self.page.keyboard.press("Tab")
        raise AssertionError(f"the keyboard cannot reach {selector}")
