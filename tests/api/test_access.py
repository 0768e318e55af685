import re

import pytest

from tests.support import (
    ADMIN,
    GATEWAY,
    OTHER_GATEWAY,
    Sensor,
    assert_problem,
    finished,
    submit,
)

OPEN = {"getHealth", "getReadiness"}
ADMIN_ONLY = {
    "createMatrix",
    "uploadMatrix",
    "deleteMatrix",
    "createStream",
    "deleteStream",
    "getStatus",
    "getMetrics",
}


def test_every_operation_checks_key_and_role_before_anything_else(keyed_service):
    with keyed_service.client() as http:
        for path, operations in http.get("/openapi.json").json()["paths"].items():
            for method, operation in operations.items():
                name, url = operation["operationId"], re.sub(r"\{\w+\}", "0", path)
                assert bool(operation["security"]) == (name not in OPEN)
                statuses = [
                    http.request(method, url, headers={"Authorization": value}).status_code
                    for value in ["", f"Bearer {GATEWAY}x", f"Basic {ADMIN}", f"bearer {GATEWAY}"]
                ]
                assert statuses[:3] == [200 if name in OPEN else 401] * 3, name
                assert statuses[3] != 401, name
                assert (statuses[3] == 403) == (name in ADMIN_ONLY), name


def test_a_refusal_says_how_to_get_in(keyed_service):
    with keyed_service.client() as http:
        reply = http.get("/v1/matrices")
        assert_problem(reply, 401, "unauthorized", "Authorization: Bearer")
        assert reply.headers["www-authenticate"] == "Bearer"
        reply = http.get("/v1/matrices", headers={b"Authorization": b"Bearer \xff"})
        assert_problem(reply, 401, "unauthorized")


def test_gateways_see_only_their_own_jobs_and_idempotency_keys(keyed_service, admin, new_id):
    body, retry = Sensor.register(admin).request(), {"Idempotency-Key": new_id()}
    with keyed_service.client(GATEWAY) as north, keyed_service.client(OTHER_GATEWAY) as south:
        ours, theirs = submit(north, body, **retry), submit(south, body, **retry)
        assert ours != theirs
        assert finished(north, ours) == finished(admin, ours)
        assert_problem(north.get(f"/v1/jobs/{theirs}"), 404, "job_not_found")
        assert_problem(north.post(f"/v1/jobs/{theirs}/cancel"), 404, "job_not_found")
        for http, visible in [(north, {ours}), (south, {theirs}), (admin, {ours, theirs})]:
            listed = {job["id"] for job in http.get("/v1/jobs").json()["items"]}
            assert listed & {ours, theirs} == visible


def test_secrets_are_never_logged(keyed_service, admin):
    admin.get(f"/v1/matrices?key={ADMIN}")
    admin.get(f"/v1/jobs/{ADMIN}")
    with keyed_service.client(f"{GATEWAY}-mistyped") as http:
        http.get("/v1/jobs")
    assert '"key":"ops"' in keyed_service.output()
    assert "s3cret" not in keyed_service.output()


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_without_keys_another_site_cannot_write(http, headers):
    upload = http.post("/v1/matrices/upload", files={"file": b"1,2\n3,4"}, headers=headers)
    assert_problem(upload, 403, "foreign_origin")
    assert_problem(http.post("/v1/jobs/any/cancel", headers=headers), 403, "foreign_origin")


def test_without_keys_a_rebound_name_is_refused(http):
    headers = {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"}
    assert_problem(http.get("/v1/matrices", headers=headers), 403, "foreign_host")
    for host in ["localhost:8000", "[::1]:8000"]:
        headers = {"Host": host, "Origin": f"http://{host}"}
        assert http.post("/v1/matrices", json={"values": [[1]]}, headers=headers).is_success
