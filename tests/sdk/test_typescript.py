"""The TypeScript SDK's `Onebit`, in Node.js, through a proxy to a real service."""

import json
import time
from email.utils import formatdate

import numpy as np
import pytest

from tests.sdk.commands import run
from tests.sdk.proxy import ERRORS, PASSING
from tests.support import WAIT, Sensor, drifting, require_tool

pytestmark = pytest.mark.slow

PRELUDE = """
import * as sdk from "onebit-client";
const onebit = new sdk.Onebit();
const failure = async (attempt) => {
  try { await attempt(); } catch (error) { return { ...error, name: error.name }; }
};
const numbers = async (frames) => {
  const found = [];
  for await (const frame of frames) found.push(frame.number);
  return found;
};
const pack = (signs, lsb) => {
  const bytes = new Uint8Array(Math.ceil(signs.length / 8));
  signs.forEach((sign, i) => (bytes[i >> 3] |= (sign > 0) << (lsb ? i % 8 : 7 - (i % 8))));
  return bytes;
};
const forms = (signs) => [
  [signs], [signs.map((sign) => sign > 0)], [Int8Array.from(signs)], [Float32Array.from(signs)],
  [pack(signs)], [pack(signs).buffer], [Buffer.from(pack(signs, true)), { bitOrder: "lsb" }],
  [new DataView(Uint8Array.of(255, ...pack(signs)).buffer, 1)],
];
const holed = (signs) => {
  const change = (to) => signs.map((sign, i) => (i === 1 || i === 9 ? to(sign) : sign));
  const marked = forms(change((sign) => -sign));
  return [
    [change(() => null)], [Float64Array.from(change(() => NaN))],
    ...marked.map(([bits, more]) => [bits, { ...more, missing: Int32Array.of(9, 1) }]),
  ];
};
"""


@pytest.fixture
def node(node_project, proxy, sensor):
    """Run the body of an async function with these constants, and get what it returns."""

    def call(body, **constants):
        constants = {"matrix": sensor.id, "signs": sensor.bits()} | constants
        lines = [f"const {name} = {json.dumps(value)};" for name, value in constants.items()]
        lines.append(f"console.log(JSON.stringify(await (async () => {{ {body} }})() ?? null));")
        command = [require_tool("node"), "--input-type=module", "-e", PRELUDE + "\n".join(lines)]
        (printed,) = run(node_project, *command, ONEBIT_URL=proxy.url)
        return json.loads(printed)

    return call


@pytest.mark.parametrize(("variants", "missing"), [("forms", []), ("holed", [1, 9])])
def test_every_form_of_bits_is_read_alike(node, http, sensor, new_stream, variants, missing):
    stream = new_stream()
    found = node(
        f"""
        const [results, counts] = [[], []];
        for (const [bits, more] of {variants}(signs))
          results.push(await onebit.recover(matrix, bits, more));
        for (const [bits, more] of {variants}(signs.slice(3, 40)))
          counts.push(await onebit.postSlice(stream, 7, bits, {{ offset: 3, count: 37, ...more }}));
        await onebit.postSlice(stream, 7, signs);
        const whole = await onebit.waitForFrame(stream, 7);
        return [results, counts.map((frame) => frame.received), whole];
        """,
        stream=stream,
    )
    results, counts, frame = found
    request = {
        "matrix_id": sensor.id,
        "measurements": [{"bits": sensor.bits(), "missing": missing}],
    }
    expected = http.post("/v1/recoveries", json=request, headers=WAIT).json()["results"]
    assert results == expected * len(counts)
    assert set(counts) == {37 - len(missing)}
    assert frame["result"]["support"] == sensor.support()


def test_bad_arguments_are_refused_before_they_are_sent(node, proxy):
    attempts = {
        'new sdk.Onebit({ url: "localhost:8000" })': "http://HOST:PORT",
        'new sdk.Onebit("http://localhost")': "{ url, key }",
        'new sdk.Onebit({ baseUrl: "http://localhost" })': "`baseUrl` is not an option",
        'onebit.postSlice("any", 1, "0101")': "an array or bytes",
        'onebit.postSlice("any", 1, Uint8Array.of(1, 0, 1))': "Int8Array",
        'onebit.postSlice("any", 1, [1, , 0])': "position 1 is undefined",
        'onebit.postSlice("any", 1, [1], { ofset: 3 })': "`ofset` is not an option",
        'onebit.postSlice("any", 1, [1], { missing: [1] })': "position 1",
        'onebit.postSlice("any", 1, [1], { thresholds: [NaN] })': "finite numbers",
        'onebit.recover("any", [1], { idempotencyKey: "北" })': "only ASCII",
        'onebit.follow("any", { cursor: "" })': "not a cursor",
    }
    listed = ", ".join(f"failure(() => {attempt})" for attempt in attempts)
    for error, words in zip(
        node(f"return Promise.all([{listed}])"), attempts.values(), strict=True
    ):
        assert (error["name"], words in error["detail"]) == ("InputError", True), error
    assert not proxy.seen


def test_the_service_s_errors_are_typed_and_not_retried(node, proxy, new_stream):
    errors = node(
        """
        await onebit.postSlice(stream, 1, [1]);
        const flipped = signs.map((sign, i) => (i % 3 ? sign : -sign));
        return Promise.all([
          () => numbers(onebit.follow("absent")),
          () => onebit.postSlice(stream, 1, [0]),
          () => onebit.recover(matrix, flipped, { method: "lp" }),
          () => onebit.recover(matrix, signs.slice(1)),
        ].map(failure));
        """,
        stream=new_stream(),
    )
    assert [(error["name"], error["code"]) for error in errors] == [
        ("NotFoundError", "stream_not_found"),
        ("ConflictError", "slice_conflict"),
        ("JobFailedError", "infeasible"),
        ("InputError", "wrong_bit_count"),
    ]
    assert (errors[3]["errors"][0]["pointer"], len(proxy.seen)) == ("/measurements/0/bits", 5)


@pytest.mark.parametrize(("fault", "kind", "code", "words"), ERRORS)
def test_a_proxy_s_faults_are_typed(node, proxy, fault, kind, code, words):
    proxy.faults.append(fault)
    error = node(
        """
        const hasty = new sdk.Onebit({ retryForMs: 0, requestTimeoutMs });
        return failure(() => hasty.postSlice("any", 1, [1]));
        """,
        requestTimeoutMs=500 if fault == "silent" else 30_000,
    )
    assert (error["name"], error["code"], words in error["detail"]) == (kind, code, True), error


def test_a_retried_recovery_is_one_job(node, proxy, http):
    sensor = Sensor.register(http, seed=4042)
    proxy.faults.extend(step for fault in PASSING for step in (fault, None))
    supports = node(
        """
        const found = [];
        while (found.length < count) found.push((await onebit.recover(matrix, signs)).support);
        return found;
        """,
        matrix=sensor.id,
        signs=sensor.bits(),
        count=len(PASSING),
    )
    assert supports == [sensor.support()] * len(PASSING)
    jobs = http.get("/v1/jobs", params={"limit": 1000}).json()["items"]
    assert [job["matrix_id"] for job in jobs].count(sensor.id) == len(PASSING)


def test_retry_after_is_respected(node, proxy):
    late = {"Retry-After": formatdate(time.time() + 3600, usegmt=True)}
    proxy.faults.extend([(429, {"Retry-After": "1"}, b""), (429, late, b"")])
    error = node("return failure(() => onebit.recover(matrix, signs))")
    assert proxy.seen[1].time - proxy.seen[0].time >= 1
    assert (error["name"], error["retryAfterMs"]) == ("BusyError", pytest.approx(3.6e6, abs=6e4))


def test_a_queued_job_is_waited_for_even_where_long_polls_are_cut(node, proxy, sensor):
    proxy.weather = lambda seen: None if seen.headers["prefer"] == "wait=0" else "502"
    results = node(
        """
        const last = sdk.measurement(pack(signs), { label: "last" });
        return onebit.recoverMany(matrix, [...Array(200).fill(signs), last], { dense: false });
        """
    )
    assert [result["support"] for result in results] == [sensor.support()] * 201
    assert (results[-1]["label"], proxy.seen[-1].method) == ("last", "GET")


def test_waiting_ends_by_time_or_by_signal(node, cramped, new_stream):
    with cramped.client() as http:
        stream = new_stream(http)
    errors = node(
        """
        const idle = new sdk.Onebit({ url });
        const late = await failure(() => idle.recover(matrix, signs, { timeoutMs: 300 }));
        await idle.call(sdk.cancelJob, { path: { id: late.jobId } });
        const signal = AbortSignal.timeout(300);
        return [late, ...await Promise.all([
          () => idle.waitForJob(late.jobId),
          () => idle.waitForFrame(stream, 1, { timeoutMs: 0 }),
          () => numbers(idle.follow(stream, { signal })),
        ].map(failure))];
        """,
        url=cramped.url,
        stream=stream,
    )
    names = ["WaitTimeoutError", "JobFailedError", "WaitTimeoutError", "TimeoutError"]
    assert [error["name"] for error in errors] == names


def test_any_operation_is_retried_with_its_files_and_takes_typed_arrays(node, proxy, new_id):
    proxy.faults.extend([None, "portal", None, "502", None, "lost"])
    matrix, job = node(
        """
        const values = Array.from({ length: 16 }, (_, i) => Float64Array.of(1, i - 8, i % 3));
        const stored = await onebit.call(sdk.createMatrix, { body: { values } });
        const file = await onebit.call(sdk.getMatrixValues, { path: { id: stored.id } });
        const matrix = await onebit.call(sdk.uploadMatrix, { body: { id, file } });
        const raw = { path: { id }, body: new Blob(["ab"]), headers: { Prefer: "wait=30" } };
        const job = await onebit.call(sdk.recoverRaw, raw);
        await onebit.call(sdk.deleteMatrix, { path: { id } });
        await onebit.call(sdk.getHealth);
        return [matrix, job];
        """,
        id=new_id(),
    )
    assert (matrix["rows"], matrix["columns"], job["status"]) == (16, 3, "succeeded")
    assert job["id"]


def test_a_follower_misses_and_repeats_nothing(node, proxy, new_stream):
    stream = new_stream()
    script = """
        for (const number of [5, 3, 9, 1]) {
          await onebit.postSlice(stream, number, signs);
          await onebit.waitForFrame(stream, number);
        }
    """
    node(script, stream=stream)
    proxy.faults.extend(["cut", None, "503", None, "stranger", None, "newer"])
    found = node(
        """
        const hasty = new sdk.Onebit({ retryForMs: 0 });
        let [found, frames] = [[], undefined];
        while (found.length < 4) {
          frames = hasty.follow(stream, { cursor: frames?.cursor });
          for await (const frame of frames) { found.push(frame.number); break; }
        }
        const latest = await Promise.all(
          [0, 2, 50].map((last) => numbers(onebit.follow(stream, { last, idleTimeoutMs: 0 }))));
        setTimeout(() => onebit.postSlice(stream, 2, signs), 300);
        for await (const frame of frames) return [found, ...latest, frame.number];
        """,
        stream=stream,
    )
    assert found == [[5, 3, 9, 1], [], [9, 1], [5, 3, 9, 1], 2]


def test_thresholds_reach_the_service(node, http, new_stream):
    examples, truth = drifting(12)
    body = {"values": np.eye(12).tolist(), "examples": examples.tolist()}
    matrix, levels = http.post("/v1/matrices", json=body).json()["id"], examples.mean(0) + 0.3
    signs = (truth[0] > levels).tolist()
    result, frame = node(
        """
        const thresholds = Float64Array.from(levels);
        await onebit.postSlice(stream, 1, signs, { thresholds });
        const frame = await onebit.waitForFrame(stream, 1);
        return [await onebit.recover(matrix, signs, { thresholds }), frame];
        """,
        matrix=matrix,
        signs=signs,
        levels=levels.tolist(),
        stream=new_stream(matrix_id=matrix, track=True),
    )
    assert (
        (result["signal"] > levels).tolist()
        == (frame["result"]["signal"] > levels).tolist()
        == signs
    )
    assert len(frame["next_thresholds"]) == 12
