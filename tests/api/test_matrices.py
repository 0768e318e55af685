import io

import numpy as np
import pytest

from tests.support import Sensor, assert_problem


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def download(http, path):
    return np.load(io.BytesIO(http.get(path).content))


def test_a_matrix_is_new_once_and_never_changes(http, new_id):
    body = {"id": new_id(), "values": [[1, 2.5], [0, -4], [5, 6]]}
    created = http.post("/v1/matrices", json=body)
    assert created.status_code == 201
    matrix = created.json()
    assert (matrix["rows"], matrix["columns"], matrix["basis"]) == (3, 2, None)
    assert http.get(created.headers["location"]).json() == matrix

    again = http.post("/v1/matrices", json={**body, "values": [[1.0, 2.5], [-0.0, -4], [5, 6]]})
    assert (again.status_code, again.json()) == (200, matrix)
    for change in [
        {"values": [[1, 2.5, 0], [-4, 5, 6]]},
        {"basis": "dct"},
        {"thresholds": [0, 0, 1]},
    ]:
        assert_problem(http.post("/v1/matrices", json=body | change), 409, "matrix_conflict")
    assert download(http, f"/v1/matrices/{body['id']}/values").tolist() == body["values"]


def test_the_same_content_gets_the_same_id_by_any_route(http):
    sensor = Sensor.register(http, 9, 4, seed=77)
    by_values = http.post("/v1/matrices", json={"values": sensor.values.tolist()})
    by_file = http.post(
        "/v1/matrices/upload", files={"file": npy(np.asfortranarray(sensor.values))}
    )
    assert [reply.status_code for reply in (by_values, by_file)] == [200, 200]
    assert by_values.json()["id"] == by_file.json()["id"] == sensor.id


def test_rademacher_follows_splitmix64(http):
    recipe = {"kind": "rademacher", "rows": 2, "columns": 4, "seed": 1234567}
    matrix = http.post("/v1/matrices", json={"generate": recipe}).json()
    values = download(http, f"/v1/matrices/{matrix['id']}/values")
    assert values.tolist() == [[-1, -1, 1, -1], [1, -1, 1, -1]]
    assert_problem(http.get(f"/v1/matrices/{matrix['id']}/thresholds"), 404, "no_thresholds")


@pytest.mark.parametrize("shape", [(700, 900), (2**18, 1), (2**18 + 1, 2)])
def test_a_matrix_of_several_chunks_comes_back_whole(http, shape):
    rng = np.random.default_rng(0)
    values, thresholds = rng.standard_normal(shape), rng.standard_normal(shape[0])
    files = {"file": ("a.npy", npy(values)), "thresholds": ("t.npy", npy(thresholds))}
    matrix = http.post("/v1/matrices/upload", files=files, data={"basis": "haar"}).json()
    assert (matrix["basis"], matrix["has_thresholds"]) == ("haar", True)
    assert np.array_equal(download(http, f"/v1/matrices/{matrix['id']}/values"), values)
    assert np.array_equal(download(http, f"/v1/matrices/{matrix['id']}/thresholds"), thresholds)


def test_an_upload_is_read_as_people_save_it(http, new_id):
    text = "left;right\r\n1,5;2,25\r\n-3,5;4,75\r\n".encode("utf-16")
    name = new_id()
    reply = http.post("/v1/matrices/upload", files={"file": ("a.csv", text)}, data={"id": name})
    assert reply.status_code == 201, reply.text
    assert download(http, f"/v1/matrices/{name}/values").tolist() == [[1.5, 2.25], [-3.5, 4.75]]


def test_an_upload_reports_on_its_files_and_takes_options(http):
    table = "Time (s),k,NO\n" + "".join(f"0.{i},{i}.5,{(-1.5) ** i}\n" for i in range(6))
    files = {"file": ("a.csv", table), "thresholds": ("t.csv", "9\n" + "0.5\n" * 6)}

    def upload(**data):
        return http.post("/v1/matrices/upload", files=files, data=data)

    doubtful = upload(skip_rows="thresholds:1").json()
    matrix, thresholds = doubtful["files"]
    assert matrix["left_out"][0] == {
        "axis": "column",
        "number": 1,
        "text": "Time (s)",
        "reason": "an axis",
    }
    assert "skip_columns=2" in matrix["warnings"][0]
    assert (thresholds["name"], thresholds["left_out_count"]) == ("t.csv", 1)
    assert http.get(f"/v1/matrices/{doubtful['id']}").json() == doubtful | {"files": None}

    settled = upload(skip_rows="thresholds:1", skip_columns="k").json()
    assert (settled["columns"], settled["files"][0]["warnings"]) == (1, [])
    assert_problem(upload(keep_columns="NO2"), 422, "invalid_input", pointer="/keep_columns")
    assert_problem(upload(skip_rows="x"), 422, "invalid_input", pointer="/skip_rows")


def test_an_upload_of_several_arrays_needs_a_variable(http):
    buffer = io.BytesIO()
    np.savez(buffer, first=np.ones((2, 3)), second=np.ones((4, 5)))
    files = {"file": ("both.npz", buffer.getvalue())}
    refused = http.post("/v1/matrices/upload", files=files)
    assert refused.status_code == 422
    assert "second" in refused.json()["detail"]
    chosen = http.post("/v1/matrices/upload", files=files, data={"variable": "second"})
    assert chosen.json()["rows"] == 4


def test_faulty_forms_are_named(http):
    file = ("a.npy", npy(np.eye(2)))
    url = "/v1/matrices/upload"
    typo = http.post(url, files={"file": file}, data={"bases": "dct"})
    assert_problem(typo, 422, "invalid_input", pointer="/bases")
    assert_problem(http.post(url, files={"matrix": file}), 422, "invalid_input", pointer="/file")
    twice = http.post(url, files=[("file", file), ("file", file)])
    assert_problem(twice, 422, "invalid_input", "more than once")
    garbled = http.post(url, content=b"x", headers={"Content-Type": "multipart/form-data"})
    assert_problem(garbled, 400, "bad_multipart")
    assert_problem(http.post(url, json={}), 415, "wrong_content_type", "-F file=@")


@pytest.mark.parametrize(
    ("body", "pointer", "word"),
    [
        ('{"values": [[1, 2], [3]]}', "/values", "row"),
        ('{"values": []}', "/values", "empty"),
        ('{"values": [[]]}', "/values", "empty"),
        ('{"values": [[1, NaN]]}', "/values/0/1", "NaN"),
        ('{"values": [[1, 1e999]]}', "/values/0/1", "finite"),
        ('{"values": [[1, "2"]]}', "/values/0/1", "number"),
        ('{"values": [[1, null]]}', "/values/0/1", "number"),
        ('{"values": [[1]], "thresholds": [1, 2]}', "/thresholds", "2 thresholds"),
        ('{"values": [[1]], "basis": "fft"}', "/basis", "dct"),
        ('{"values": [[1]], "id": "a:b"}', "/id", "letters"),
        ('{"values": [[1]], "id": "a\\n"}', "/id", "letters"),
        ('{"values": [[1]], "colour": 1}', "/colour", "Unknown field"),
        ("{}", "", "exactly one"),
        ("[]", "", "JSON object"),
    ],
)
def test_a_bad_matrix_is_refused_by_name(http, body, pointer, word):
    reply = http.post("/v1/matrices", content=body, headers={"Content-Type": "application/json"})
    assert_problem(reply, 422, reply.json()["code"], word, pointer=pointer)


def test_pages_cover_every_matrix_once(http, new_id):
    mine = {Sensor.register(http, 2, 2, id=new_id("page")).id for _ in range(5)}
    seen, params = [], {"limit": 2}
    while True:
        page = http.get("/v1/matrices", params=params).json()
        assert len(page["items"]) <= 2
        seen += [matrix["id"] for matrix in page["items"]]
        if page["next_cursor"] is None:
            break
        params["cursor"] = page["next_cursor"]
    assert seen == sorted(set(seen))
    assert mine <= set(seen)


def test_deleting_leaves_nothing(http, service, new_id):
    with service.redis() as redis:
        before = set(redis.keys("onebit:values:*"))
        sensor = Sensor.register(http, id=new_id())
        assert http.delete(f"/v1/matrices/{sensor.id}").status_code == 204
        assert set(redis.keys("onebit:values:*")) == before
    assert_problem(http.get(f"/v1/matrices/{sensor.id}"), 404, "matrix_not_found", sensor.id)
    assert_problem(http.delete(f"/v1/matrices/{sensor.id}"), 404, "matrix_not_found")
