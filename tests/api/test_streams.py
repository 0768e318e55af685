import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from onebit.cli.client import packed_text
from tests.support import GATEWAY, WAIT, Sensor, assert_problem


@pytest.fixture(scope="module")
def sensor(admin):
    return Sensor.register(admin, 100, 30, dither=2.0)


@pytest.fixture
def stream(admin, sensor, new_id):
    """Creates a stream, and returns the path of its frames."""

    def create(**fields):
        reply = admin.post("/v1/streams", json={"id": new_id(), "matrix_id": sensor.id, **fields})
        assert reply.status_code == 201, reply.text
        return f"{reply.headers['location']}/frames"

    return create


def post(http, frames, number, offset, bits, **arguments):
    return http.post(f"{frames}/{number}/bits", json={"offset": offset, "bits": bits}, **arguments)


def direct(http, sensor, bits, **options):
    body = {"matrix_id": sensor.id, "measurements": [{"bits": bits}], "options": options}
    return http.post("/v1/recoveries", json=body, headers=WAIT).json()["results"][0]


def test_a_stream_is_new_once_and_holds_its_matrix(admin, new_id):
    sensor = Sensor.register(admin, id=new_id())
    body = {"id": new_id(), "matrix_id": sensor.id, "options": {"lam": 1}, "deadline_seconds": 9}
    created, again = admin.post("/v1/streams", json=body), admin.post("/v1/streams", json=body)
    assert (created.status_code, again.status_code) == (201, 200)
    path = created.headers["location"]
    assert created.json() == again.json() == admin.get(path).json()
    assert created.json() in admin.get("/v1/streams").json()["items"]
    other = admin.post("/v1/streams", json=body | {"min_fraction": 1})
    assert_problem(other, 409, "stream_conflict")
    assert_problem(admin.delete(f"/v1/matrices/{sensor.id}"), 409, "matrix_in_use", body["id"])

    post(admin, f"{path}/frames", 1, 0, sensor.bits(), headers=WAIT)
    post(admin, f"{path}/frames", 2, 0, [1])
    with ThreadPoolExecutor(1) as pool:
        waiter = pool.submit(admin.get, f"{path}/frames/3", headers=WAIT)
        assert admin.delete(path).status_code == 204
        assert_problem(waiter.result(), 404, "stream_not_found")
    assert_problem(post(admin, f"{path}/frames", 2, 1, [1]), 404, "stream_not_found")

    admin.post("/v1/streams", json=body)
    assert [admin.get(f"{path}/frames/{n}").json()["received"] for n in (1, 2)] == [0, 0]
    assert admin.get(f"{path}/frames").json()["items"] == []
    admin.delete(path)
    assert admin.delete(f"/v1/matrices/{sensor.id}").status_code == 204


def test_a_stream_that_could_never_solve_is_refused(admin, sensor):
    body = {"id": "never", "matrix_id": sensor.id, "options": {"method": "biht"}}
    reply = admin.post("/v1/streams", json=body)
    assert_problem(reply, 422, "invalid_input", pointer="/options/sparsity")
    reply = admin.post("/v1/streams", json={"id": "never", "matrix_id": "nowhere"})
    assert_problem(reply, 404, "matrix_not_found")


def test_slices_in_any_order_and_number_are_solved_once(keyed_service, admin, sensor, stream):
    frames = stream(options={"method": "bayes"})
    packets = []
    for number in range(6):
        bits = sensor.bits(number)
        for start in range(0, 100, 13):
            part = bits[start : start + 13]
            packets.append((number, {"offset": start, "bits": part}))
            packets.append(
                (number, {"offset": start, "packed": packed_text(part), "count": len(part)})
            )
    random.Random(0).shuffle(packets)

    def gateway(share):
        with keyed_service.client(GATEWAY) as http:
            return [http.post(f"{frames}/{n}/bits", json=body).status_code for n, body in share]

    with ThreadPoolExecutor(9) as pool:
        early = pool.submit(admin.get, f"{frames}/5", headers=WAIT)
        statuses = pool.map(gateway, [packets[i::8] for i in range(8)])
        assert {status for share in statuses for status in share} == {200}
        assert early.result().json()["status"] == "succeeded"
    for number in range(6):
        frame = admin.get(f"{frames}/{number}", headers=WAIT).json()
        assert (frame["number"], frame["received"], frame["expected"]) == (number, 100, 100)
        assert frame["result"] == direct(admin, sensor, sensor.bits(number), method="bayes")
    assert sorted(frame["number"] for frame in admin.get(frames).json()["items"]) == [*range(6)]


def test_at_the_deadline_absent_bits_are_lost(admin, sensor, stream):
    frames, bits = stream(deadline_seconds=1, min_fraction=0.07), sensor.bits()
    assert post(admin, frames, 1, 10, bits[10:80]).json()["status"] == "collecting"
    post(admin, frames, 2, 0, bits[:7])
    post(admin, frames, 3, 0, bits[:6])

    frame = admin.get(f"{frames}/1", headers=WAIT).json()
    assert (frame["status"], frame["received"]) == ("succeeded", 70)
    assert frame["result"] == direct(admin, sensor, [None] * 10 + bits[10:80] + [None] * 20)
    assert admin.get(f"{frames}/2", headers=WAIT).json()["status"] == "succeeded"
    failed = admin.get(f"{frames}/3", headers=WAIT).json()
    assert (failed["status"], failed["error"]["code"]) == ("failed", "too_few_bits")
    assert "6 of 100" in failed["error"]["detail"]

    assert post(admin, frames, 1, 20, bits[20:30]).json() == frame
    assert post(admin, frames, 3, 0, bits[:6]).json() == failed
    assert_problem(post(admin, frames, 1, 75, bits[75:85]), 409, "frame_closed", "5 new")
    assert_problem(post(admin, frames, 1, 10, [-bits[10]]), 409, "slice_conflict")
    assert admin.get(f"{frames}/1").json() == frame


def test_overlaps_merge_and_contradictions_change_nothing(admin, stream):
    frames = stream()
    assert post(admin, frames, 0, 2, [1, None, -1]).json()["received"] == 2
    assert_problem(post(admin, frames, 0, 0, [1, 1, 1, 1, 1]), 409, "slice_conflict", "Bit 4")
    assert admin.get(f"{frames}/0").json()["received"] == 2
    assert post(admin, frames, 0, 1, [False, None, True, False]).json()["received"] == 4
    assert_problem(post(admin, frames, 0, 2, [-1]), 409, "slice_conflict", "Bit 2")


@pytest.mark.parametrize(
    ("body", "code"),
    [
        ({"offset": 99, "bits": [1, 1]}, "slice_out_of_range"),
        ({"offset": -1, "bits": [1]}, "invalid_input"),
        ({"offset": 0, "bits": []}, "invalid_input"),
        ({"offset": 0, "bits": [1], "count": 1}, "invalid_input"),
        ({"offset": 0, "packed": "AA=="}, "invalid_input"),
        ({"offset": 0, "packed": "AA==", "count": 9}, "wrong_bit_count"),
    ],
)
def test_a_bad_slice_opens_no_frame(admin, stream, body, code):
    frames = stream()
    assert_problem(admin.post(f"{frames}/1/bits", json=body), 422, code)
    assert admin.get(f"{frames}/1").json()["received"] == 0


def test_a_cursor_misses_no_frame_that_finishes_out_of_order(admin, sensor, stream):
    frames, bits, order = stream(), sensor.bits(), [7, 2**53 - 1, 0, 3]
    for number in sorted(order):
        post(admin, frames, number, 0, bits[:50])
    page = admin.get(frames).json()
    assert page["items"] == []
    with ThreadPoolExecutor(1) as pool:
        for number in order:
            params = {"cursor": page["next_cursor"]}
            poll = pool.submit(admin.get, frames, params=params, headers=WAIT)
            post(admin, frames, number, 50, bits[50:])
            page = poll.result().json()
            assert [frame["number"] for frame in page["items"]] == [number]
    idle = admin.get(frames, params={"cursor": page["next_cursor"]}).json()
    assert idle == {"items": [], "next_cursor": page["next_cursor"]}
    assert [f["number"] for f in admin.get(frames, params={"limit": 3}).json()["items"]] == order[
        :3
    ]
    assert [f["number"] for f in admin.get(frames, params={"last": 2}).json()["items"]] == order[2:]
