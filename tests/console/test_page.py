"""The page as a whole: keys, the keyboard, phones, its policy, and the API docs."""

import json

from playwright.sync_api import expect

from benchmarks.harness import eventually
from tests.support import ADMIN, GATEWAY, WAIT, Sensor, finished, submit

PHONE = {"viewport": {"width": 320, "height": 640}, "is_mobile": True, "has_touch": True}


def test_a_key_is_asked_for_kept_in_the_tab_and_never_shown(visit, keyed_service):
    user = visit(keyed_service, tolerate="status of 401")
    alert = user.page.locator("#key-form").get_by_role("alert")
    expect(user.field("API key")).to_be_focused()
    user.enter_key("clé")
    expect(alert).to_contain_text("ASCII")
    user.enter_key("wrong")
    expect(alert).to_contain_text("Unknown API key")
    user.enter_key(f" {ADMIN} ")
    expect(user.field("API key")).to_be_hidden()

    user.page.reload()
    results = user.recover("Run an example").json()["results"]
    assert ADMIN not in user.page.content()
    assert json.loads(user.run_curl(ONEBIT_KEY=ADMIN))["results"] == results
    assert ADMIN not in str(user.page.context.storage_state())

    user.button("Forget key").click()
    expect(user.field("API key")).to_be_visible()


def test_a_gateway_is_refused_in_place_and_can_use_the_rest(visit, keyed_service, admin):
    sensor = Sensor.register(admin)
    with keyed_service.client(GATEWAY) as gateway:
        job_id = submit(gateway, sensor.request())
    user = visit(keyed_service, "/#jobs", tolerate="status of 40[13]")
    user.enter_key(GATEWAY)
    expect(user.page.locator("#status-error")).to_contain_text("needs an admin key")
    expect(user.job(job_id).get_by_role("cell", name="north")).to_be_visible()

    user.go("Recover")
    user.button("Add…").click()
    user.button("Add matrix").click()
    expect(user.page.get_by_role("dialog")).to_contain_text("needs an admin key")
    user.button("Close").click()
    user.choose("Matrix", sensor.id)
    user.recover("Run an example")
    expect(user.page.get_by_role("img", name="Stem plot")).to_be_visible()


def test_the_keyboard_alone_adds_a_matrix_and_recovers(visit, service, new_id):
    user, name = visit(service), new_id("typed")
    keyboard = user.page.keyboard

    def tab_to(target):
        for _ in range(30):
            keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                return
        raise AssertionError(f"Tab does not reach {target}")

    tab_to(user.button("Add…"))
    keyboard.press("Enter")
    tab_to(user.field("ID"))
    keyboard.type(f"{name}\n")
    expect(user.field("Matrix")).to_have_value(name)
    expect(user.button("Add…")).to_be_focused()
    tab_to(user.field("Nonzeros"))
    keyboard.type("2\n")
    expect(user.fact("Found")).to_have_text("2 of 2")
    expect(user.field("Nonzeros")).to_be_focused()
    tab_to(user.button("Copy"))


def test_every_view_fits_a_phone(visit, service, http, new_id):
    name = new_id("w" * 56)
    sensor = Sensor.register(http, id=name, basis="dct")
    job = finished(http, submit(http, sensor.request()))
    http.post("/v1/streams", json={"id": name, "matrix_id": name}).raise_for_status()
    piece = {"offset": 0, "bits": sensor.bits()}
    http.post(f"/v1/streams/{name}/frames/{2**53 - 1}/bits", json=piece, headers=WAIT)
    user = visit(service, color_scheme="dark", **PHONE)

    def assert_fits(landmark):
        expect(landmark).to_be_visible()
        assert user.page.evaluate("document.documentElement.scrollWidth") == 320

    expect(user.button("Run an example")).to_be_in_viewport()
    user.choose("Matrix", name)
    user.more_options()
    user.field("Label").fill("w" * 60)
    user.recover()
    plot = user.page.get_by_role("img", name="Stem plot")
    expect(plot).to_be_in_viewport()
    assert_fits(plot)
    user.go("Jobs")
    assert_fits(user.job(job["id"]))
    user.go("Streams")
    assert_fits(user.page.get_by_role("slider"))


def test_the_policy_stops_inline_scripts(visit, service, http):
    user = visit(service)
    user.page.evaluate("""() => document.body.append(
        Object.assign(document.createElement("script"), { text: "document.title = 'ran'" }))""")
    eventually(lambda: user.page.title() and "CSP: script-src-elem" in user.faults)
    assert user.page.title() != "ran"
    user.faults.clear()

    for path in ("/", "/console/index.html", "/console/main.js"):
        headers = http.get(path).headers
        assert "frame-ancestors 'none'" in headers["content-security-policy"]
        assert headers["cache-control"] == "no-cache"


def test_the_api_docs_work_offline(visit, service):
    user = visit(service)
    user.go("API docs")
    expect(user.page.locator("[data-path='/v1/recoveries']")).to_be_visible()
    user.page.locator("[data-path='/healthz']").click()
    user.button("Try it out").click()
    user.button("Execute").click()
    expect(user.page.locator(".live-responses-table")).to_contain_text('"ok"')


def test_no_choice_is_cut_off_on_a_phone(visit, service, sensor):
    user = visit(service, f"/#recover?matrix={sensor.id}", **PHONE)
    expect(user.field("Matrix")).to_have_value(sensor.id)
    user.field("From a file").check()
    user.choose("Written as", "packed")
    user.button("Add…").click()
    # Left to itself, a select is as wide as its longest option needs.
    too_narrow = """(selects) => selects.filter((select) => {
        const width = select.offsetWidth;
        Object.assign(select.style, { width: "max-content", maxWidth: "none" });
        return select.offsetWidth > width;
    }).map((select) => select.name)"""
    selects = user.page.locator("select:not([name=matrix_id])").filter(visible=True)
    assert selects.count() == 5
    assert selects.evaluate_all(too_narrow) == []
