"""The Streams view."""

import numpy as np
import pytest
from playwright.sync_api import expect

from onebit.solver.operators.basis import BASES
from tests.support import WAIT, Sensor

_PIXELS = """(canvas) => {
  const { width, height } = canvas;
  return [[height, width, 4], [...canvas.getContext("2d").getImageData(0, 0, width, height).data]];
}"""


def heat(user):
    """The heat map read back: for each frame, its values from -1 to 1 by index."""
    shape, data = user.page.locator("canvas.values").evaluate(_PIXELS)
    red, _, blue, alpha = np.reshape(data, shape)[::-1].T
    return np.sign(red - blue) * alpha / 255


@pytest.fixture
def follow(visit, service, http, new_id):
    """Create a stream and watch it. Gives the User, a function that posts a frame, and the path."""

    def start(sensor, **settings):
        name = new_id("watched")
        body = {"id": name, "matrix_id": sensor.id, **settings}
        http.post("/v1/streams", json=body).raise_for_status()
        user = visit(service, "/#streams", tolerate="status of 404")
        expect(user.field("Stream")).to_have_value(name)

        def post(number, bits):
            path = f"/v1/streams/{name}/frames/{number}/bits"
            frame = http.post(path, json={"offset": 0, "bits": bits}, headers=WAIT).json()
            return frame["result"] or frame["error"]

        return user, post, f"/v1/streams/{name}"

    return start


@pytest.mark.parametrize("dense", [True, False])
def test_frames_arrive_as_columns_in_the_order_of_their_numbers(follow, http, dense):
    sensor = Sensor.register(http, 200, 37, basis="haar")
    user, post, _ = follow(sensor, options={"dense": dense})
    expect(user.page.get_by_text("Waiting for the first frame")).to_be_visible()
    coefficients = np.zeros((3, 37))
    for number in (2, 0, 1):
        result = post(number, sensor.bits(number))
        coefficients[number, result["support"]] = result["values"]
        expect(user.page.locator("#frame-title")).to_have_text(f"Frame {number} · 200 of 200 bits")

    signals = np.array([BASES["haar"].synthesize(row) for row in coefficients])
    assert heat(user)[:3] == pytest.approx(signals / abs(signals).max(), abs=0.01)
    user.choose("Values to show", "coefficients")
    assert heat(user)[:3] == pytest.approx(coefficients / abs(coefficients).max(), abs=0.01)
    assert not heat(user)[3:].any()


def test_a_picked_frame_stays_while_more_arrive(follow, sensor):
    user, post, _ = follow(sensor, deadline_seconds=0.05)
    first, failure = post(0, sensor.bits(0)), post(1, sensor.bits(1)[:10])
    title, slider = user.page.locator("#frame-title"), user.page.get_by_role("slider")
    expect(title).to_have_text("Frame 1 · 10 of 200 bits")
    expect(user.page.locator("#frame-error")).to_have_text(failure["detail"])

    slider.press("ArrowLeft")
    post(2, sensor.bits(2))
    expect(slider).to_have_attribute("aria-valuemax", "2")
    expect(slider).to_be_focused()
    expect(title).to_contain_text("Frame 0")
    assert user.numbers("Index") == first["support"]

    slider.click(position={"x": slider.bounding_box()["width"] * 1.5 / 30, "y": 20})
    expect(title).to_contain_text("Frame 1")
    user.field("Follow the latest").check()
    expect(title).to_contain_text("Frame 2")


def test_a_long_stream_shows_its_latest_frames_until_another_replaces_it(follow, http, sensor):
    user, post, path = follow(sensor)
    piece = {"offset": 0, "bits": sensor.bits()}
    for number in range(124):
        http.post(f"{path}/frames/{number}/bits", json=piece).raise_for_status()
    post(124, sensor.bits())
    span = user.page.locator("#heatmap .span")
    expect(span).to_contain_text("Frames 5 to 124")

    http.delete(path).raise_for_status()
    expect(user.page.locator("#frames-error")).to_have_text("This stream has been deleted.")
    expect(span).to_be_visible()
    again = {"id": path.rpartition("/")[2], "matrix_id": sensor.id}
    http.post("/v1/streams", json=again).raise_for_status()
    post(7, sensor.bits())
    expect(span).to_contain_text("Frames 7 to 7")
    expect(user.page.locator("#frames-error")).to_be_empty()
