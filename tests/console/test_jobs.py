"""The Jobs view, and the page while jobs wait or the service is away."""

import re

import pytest
from playwright.sync_api import expect

from tests.support import Sensor, finished, submit


@pytest.fixture(scope="module")
def stalled(serve):
    """With no workers, every job stays queued."""
    with serve(workers=0) as service, service.client() as http:
        yield service, http, Sensor.register(http)


def test_a_running_job_shows_its_progress_and_can_be_canceled(visit, service, http):
    user = visit(service, "/#jobs")
    expect(user.fact("Workers")).to_have_text("1")
    request = Sensor.register(http).request(method="lp", dense=False)
    job_id = submit(http, request | {"measurements": request["measurements"] * 10_000})
    try:
        row = user.job(job_id)
        expect(row.locator(".progress")).to_have_text(re.compile(r"[1-9][\d,]* of 10,000"))
        assert 0 < row.get_by_role("progressbar").evaluate("bar => bar.position") < 1
        row.get_by_role("button", name="Cancel").click()
        assert http.get(f"/v1/jobs/{job_id}").json()["finished_at"] is None
        row.get_by_role("button", name="Confirm").click()
        expect(row.locator(".status")).to_have_text("canceled")
        assert http.get(f"/v1/jobs/{job_id}").json()["status"] == "canceled"
    finally:
        http.post(f"/v1/jobs/{job_id}/cancel")


def test_a_finished_job_shows_its_results_or_its_error(visit, service, http, new_id):
    sensor = Sensor.register(http, id=new_id("gone"))
    request = sensor.request(2, dense=False)
    request["measurements"][1]["label"] = "<i>roof</i>"
    good = finished(http, submit(http, request))
    contradiction = [{"bits": [1, -1] * 60}]
    bad = finished(
        http, submit(http, sensor.request(method="lp") | {"measurements": contradiction})
    )
    http.delete(f"/v1/matrices/{sensor.id}").raise_for_status()

    user = visit(service, "/#jobs", tolerate="status of 404")
    dialog = user.page.get_by_role("dialog")
    user.job(good["id"]).get_by_role("button", name="View").click()
    user.choose("Measurement", "Measurement 1: <i>roof</i>")
    expect(dialog.get_by_role("img", name="Stem plot")).to_be_visible()
    assert user.numbers("Index") == good["results"][1]["support"]
    user.page.keyboard.press("Escape")
    expect(user.job(good["id"]).get_by_role("button")).to_be_focused()

    user.job(bad["id"]).get_by_role("button", name="View").click()
    expect(dialog.get_by_role("alert")).to_have_text(bad["error"]["detail"])
    expect(dialog.get_by_role("img")).to_have_count(0)
    user.page.reload()
    expect(dialog.get_by_role("alert")).to_have_text(bad["error"]["detail"])


def test_the_focus_stays_on_a_job_that_newer_ones_push_off_the_page(visit, stalled):
    service, http, sensor = stalled
    first = submit(http, sensor.request())
    user = visit(service, "/#jobs")
    expect(user.page.locator("#no-workers")).to_contain_text("No worker is running")
    button = user.job(first).get_by_role("button")
    button.focus()

    newer = [submit(http, sensor.request()) for _ in range(21)]
    expect(user.job(newer[-1])).to_be_visible()
    expect(user.fact("Queued")).to_have_text(str(http.get("/v1/status").json()["queued"]))
    expect(button).to_be_focused()
    user.page.keyboard.press("Enter")
    user.page.keyboard.press("Enter")
    expect(user.job(first).locator(".status")).to_have_text("canceled")
    expect(button).to_be_focused()

    user.button("Older").click()
    expect(user.job(newer[0])).to_be_visible()
    expect(user.job(newer[1])).to_be_hidden()
    user.choose("Status", "canceled")
    expect(user.job(newer[0])).to_be_hidden()
    expect(user.job(first)).to_be_visible()
    user.page.reload()
    expect(user.field("Status")).to_have_value("canceled")


def test_a_waiting_recovery_outlasts_a_restart_and_can_be_canceled(visit, stalled):
    service, http, sensor = stalled
    user = visit(service, tolerate="net::ERR_|status of 503")
    user.choose("Matrix", sensor.id)
    user.more_options()
    user.field("Send it through the queue").check()
    user.button("Recover").click()
    expect(user.page.locator("#pending")).to_contain_text("is queued")

    alert = user.page.locator("#recover-error")
    service.stop()
    expect(alert).to_contain_text("cannot be reached")
    service.start()
    expect(alert).to_be_empty()

    user.button("Cancel").click()
    expect(alert).to_have_text("The job was canceled.")
    expect(user.button("Recover")).to_be_focused()
    assert http.get("/v1/jobs?limit=1").json()["items"][0]["status"] == "canceled"
