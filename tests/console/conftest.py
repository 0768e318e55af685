"""Real Chromium. A test fails if its page logs an error, breaks the CSP or leaves the service."""

import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.console.user import PATIENCE_MS, User
from tests.support import Sensor, require_tool

_OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_REPORT_VIOLATIONS = """
addEventListener("securitypolicyviolation", (e) => console.error(`CSP: ${e.violatedDirective}`))
"""


# Playwright keeps an event loop running, which must be gone before another module's tests.
@pytest.fixture(scope="module")
def browser():
    path = require_tool("chromium", "chromium-browser", "google-chrome")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_OFFLINE)


@pytest.fixture
def visit(browser):
    """`visit(service, path)` gives a User. `tolerate` matches the errors that a test provokes."""
    users = []

    def open_page(service, path="/", tolerate=None, **device):
        context = browser.new_context(**device)
        context.set_default_timeout(PATIENCE_MS)
        context.add_init_script(_REPORT_VIOLATIONS)
        user = User(context.new_page())
        users.append(user)

        def log(message):
            if message.type == "error" and not (tolerate and re.search(tolerate, message.text)):
                user.faults.append(message.text)

        def refuse(route):
            user.faults.append(f"A request left the service: {route.request.url}")
            route.abort()

        context.route(re.compile(f"^(?!{re.escape(service.url)}/)"), refuse)
        user.page.on("console", log)
        user.page.on("pageerror", lambda error: user.faults.append(str(error)))
        user.page.goto(service.url + path)
        return user

    yield open_page
    for user in users:
        user.page.context.close()
    assert [fault for user in users for fault in user.faults] == []


@pytest.fixture(scope="module")
def sensor(http, new_id):
    return Sensor.register(http, 200, 40, id=new_id("console"))
