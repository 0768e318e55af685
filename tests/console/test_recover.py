"""The Recover view."""

import base64
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from onebit.api.schemas.recoveries import MethodName
from onebit.solver.methods.table import METHOD_TABLE
from tests.support import Sensor

AWKWARD_LABEL = """it's "<img src=x onerror=alert(1)>" $(echo no) `echo no` \\n 100%s ! é 温"""


@pytest.fixture
def user(visit, service, sensor):
    user = visit(service, tolerate="status of (409|422)")
    user.choose("Matrix", sensor.id)
    return user


def result_of(reply):
    return reply.json()["results"][0]


def test_one_click_plots_an_estimate_against_the_truth(visit, service):
    user = visit(service)
    result = result_of(user.recover("Run an example"))

    plot = user.page.get_by_role("img", name="Stem plot of the estimate against the truth")
    expect(plot.locator(".truth circle")).to_have_count(6)
    heads = plot.locator(".estimate circle").evaluate_all(
        "all => all.map(c => [c.cx.baseVal.value, c.cy.baseVal.value])"
    )
    across, down = np.transpose(heads)
    assert np.corrcoef(across, result["support"])[0, 1] > 0.9999
    assert np.corrcoef(down, result["values"])[0, 1] < -0.9999
    expect(user.fact("Found")).to_have_text("6 of 6")
    assert user.numbers("Estimate") == pytest.approx(user.numbers("Truth"), abs=0.1)

    first = user.column("Index")
    user.recover()
    assert user.column("Index") == first
    user.recover("New signal")
    assert user.column("Index") != first


@pytest.mark.parametrize(
    ("kind", "basis", "dither"),
    [("rademacher", "dct", ""), ("rademacher", "haar", "7"), ("hadamard", "dct", "7")],
)
def test_a_generated_matrix_recovers_a_simulated_signal(user, http, new_id, kind, basis, dither):
    name = new_id("generated")
    user.button("Add…").click()
    for label, value in [("ID", name), ("Rows (bits)", "900"), ("Columns (samples)", "45")]:
        user.field(label).fill(value)
    user.field("Dither, for real units").fill(dither)
    user.choose("Kind", kind)
    user.choose("Sparse in", basis)
    user.button("Add matrix").click()
    expect(user.field("Matrix")).to_have_value(name)
    assert http.get(f"/v1/matrices/{name}").json()["basis"] == basis

    user.field("Nonzeros").fill("3")
    user.recover()
    units = user.page.locator("#recovered figcaption").first
    expect(units).to_contain_text("real units" if dither else "unit norm")
    estimate, truth = np.array(user.numbers("Estimate")), np.array(user.numbers("Truth"))
    snr = 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(estimate - truth))
    assert snr > 12
    assert float(user.fact("SNR").inner_text().removesuffix(" dB")) == pytest.approx(snr, abs=1)
    expect(user.page.get_by_role("img", name="signal against the true one")).to_be_visible()


def test_a_seed_that_javascript_would_round_is_not_simulated(visit, service, http):
    recipe = {"kind": "hadamard", "rows": 64, "columns": 64, "seed": 2**53 + 1}
    matrix_id = http.post("/v1/matrices", json={"generate": recipe}).json()["id"]
    user = visit(service)
    user.choose("Matrix", matrix_id)
    user.button("Recover").click()
    expect(user.page.locator("#recover-error")).to_contain_text("2^53")
    user.paste("10" * 32)
    assert user.recover().ok


def test_a_simulation_flips_and_loses_the_shares_asked_for(user):
    def sent():
        measurement = user.recover().request.post_data_json["measurements"][0]
        packed = np.frombuffer(base64.b64decode(measurement["packed"]), np.uint8)
        return np.unpackbits(packed), measurement.get("missing", [])

    clean, none_lost = sent()
    user.field("Flipped, %").fill("5")
    user.field("Lost, %").fill("20")
    damaged, lost = sent()
    assert (np.count_nonzero(clean != damaged), len(set(lost)), none_lost) == (10, 40, [])


def test_an_uploaded_matrix_recovers_pasted_bits(user, http, new_id, tmp_path):
    sensor, name = Sensor.register(http, 400, 20, dither=1.5), new_id("uploaded")
    (tmp_path / "ragged.csv").write_text("1,2,3\n4,5,6\n7,8\n")
    np.savetxt(tmp_path / "matrix.csv", sensor.values, delimiter=",")
    np.save(tmp_path / "thresholds.npy", sensor.thresholds)
    user.button("Add…").click()
    user.field("Upload").check()
    user.field("ID").fill(name)

    user.field("Matrix file").set_input_files(tmp_path / "ragged.csv")
    with user.page.expect_response("**/upload") as refusal:
        user.button("Add matrix").click()
    alert = user.page.get_by_role("dialog").get_by_role("alert")
    expect(alert).to_have_text(refusal.value.json()["detail"])

    user.field("Matrix file").set_input_files(tmp_path / "matrix.csv")
    user.field("Thresholds file, for real units").set_input_files(tmp_path / "thresholds.npy")
    user.button("Add matrix").click()
    expect(user.field("Matrix")).to_have_value(name)
    user.paste(str(sensor.bits()))
    user.recover()
    shown = dict(zip(user.numbers("Index"), user.numbers("Estimate"), strict=True))
    assert [shown[index] for index in sensor.support()] == pytest.approx([0.8, -0.6], abs=0.25)


def test_packed_bits_give_the_answer_of_the_same_list(user, sensor):
    user.paste(str(sensor.bits()))
    listed = result_of(user.recover())
    high = np.array(sensor.bits()) > 0
    user.paste(base64.b64encode(np.packbits(high)).decode(), "base64")
    assert result_of(user.recover()) == listed
    user.paste(np.packbits(high, bitorder="little").tobytes().hex(" "), "hex")
    user.choose("Bit order", "lsb")
    assert result_of(user.recover()) == listed


def test_each_line_is_a_measurement(user, sensor):
    user.paste(f"{sensor.bits(0)}\n{sensor.bits(1)}\n{[1] * 200}")
    results = user.recover().json()["results"]
    assert results[2]["warnings"]
    for index, result in enumerate(results):
        user.choose("Measurement", f"Measurement {index}")
        assert user.numbers("Index") == result["support"]
        warnings = user.page.locator("#recovered .warnings li")
        assert warnings.all_inner_texts() == result["warnings"]


def test_every_method_runs_with_the_options_it_takes(user):
    assert user.recover().request.post_data_json["options"] == {}
    user.more_options()
    user.choose("Method", "logsum")
    user.field("Weight λ").fill("0.4")
    offered = user.field("Method").locator("option").evaluate_all("all => all.map(o => o.value)")
    assert sorted(offered) == ["", *sorted(MethodName)]
    for name, method in METHOD_TABLE.items():
        user.choose("Method", name)
        options = user.recover().request.post_data_json["options"]
        assert options.keys() - {"method"} == {"lam", "sparsity"} & {*method.accepts}
        expect(user.page.get_by_role("heading", name=f"Recovered with {name}")).to_be_visible()


def test_bayes_shows_its_probabilities(user):
    plot = user.page.get_by_role("img", name="probability that each coefficient is nonzero")
    user.choose("Method", "bayes")
    probabilities = result_of(user.recover())["probabilities"]
    expect(plot).to_be_visible()
    expected = [100 * probabilities[int(index)] for index in user.numbers("Index")]
    assert user.numbers("Probability") == pytest.approx(expected, abs=0.06)
    user.choose("Method", "logsum")
    user.recover()
    expect(plot).to_be_hidden()


def test_errors_appear_in_place_and_go_away(user, sensor):
    alert, bits = user.page.locator("#recover-error"), user.page.locator("[name=bits]")
    user.field("Nonzeros").fill("41")
    user.button("Recover").click()
    expect(alert).to_contain_text("has 40 columns")

    user.paste(str(sensor.bits()))
    user.recover()
    expect(alert).to_be_empty()
    user.paste("1, -1, 1")
    assert user.recover().status == 422
    expect(alert).to_contain_text(re.compile("3 bits.*200 rows"))
    expect(bits).to_have_attribute("aria-invalid", "true")
    expect(user.page.locator("#recovered")).to_be_hidden()

    user.paste("1, <b>2</b>")
    user.button("Recover").click()
    expect(alert).to_contain_text('Line 1 has "<b>2</b>"')

    user.paste(str(sensor.bits()))
    user.recover()
    expect(alert).to_be_empty()
    expect(bits).not_to_have_attribute("aria-invalid", "true")


def test_a_label_stays_text_on_the_page_and_in_a_shell(user):
    user.more_options()
    user.field("Label").fill(AWKWARD_LABEL)
    shown = result_of(user.recover())
    assert user.page.locator("#recovered .title").text_content() == AWKWARD_LABEL
    assert shown["label"] == AWKWARD_LABEL
    assert json.loads(user.run_curl())["results"] == [shown]

    user.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    user.button("Copy").click()
    expect(user.button("Copied")).to_be_visible()
    copied = user.page.evaluate("navigator.clipboard.readText()")
    assert copied == user.page.locator("#curl").text_content()


def test_a_queued_request_too_long_for_an_argument_works_in_a_shell(user, http):
    tall = Sensor.register(http, 60_000, 4)
    user.page.reload()
    user.choose("Matrix", tall.id)
    user.paste("".join("+" if bit > 0 else "-" for bit in tall.bits()))
    user.more_options()
    user.choose("Method", "logsum")
    user.field("Weight λ").fill("0.5")
    user.field("Label").fill(AWKWARD_LABEL)
    user.field("Send it through the queue").check()
    reply = user.recover()
    assert reply.status == 202
    assert len(reply.request.post_data) > 2**17

    job = json.loads(user.run_curl())
    assert job["id"] not in (None, reply.json()["id"])
    assert job["results"][0]["label"] == AWKWARD_LABEL
    assert user.numbers("Index") == job["results"][0]["support"]


def test_a_result_names_its_matrix_and_the_address_keeps_the_choice(user, http, sensor):
    other = Sensor.register(http, 90, 9)
    user.page.reload()
    expect(user.field("Matrix")).to_have_value(sensor.id)
    user.recover()
    expect(user.page.locator("#recovered .about-matrix")).to_contain_text(sensor.id)
    notice = user.page.locator("#other-matrix")
    user.choose("Matrix", other.id)
    expect(notice).to_contain_text(f"from the matrix {sensor.id}")
    user.recover()
    expect(notice).to_be_empty()
    user.page.goto(user.page.url.replace(other.id, "gone"))
    expect(user.page.locator("#no-such-matrix")).to_contain_text('There is no matrix "gone"')


def test_a_matrix_is_deleted_once_free_and_its_recipe_brings_it_back(user, http, new_id):
    name = new_id("recipe")
    sensor = Sensor.register(http, 30, 8, seed=2**63 + 1, dither=0.5, id=name, basis="dct")
    digest = http.get(f"/v1/matrices/{name}").json()["sha256"]
    http.post("/v1/streams", json={"id": name, "matrix_id": name}).raise_for_status()
    user.page.reload()
    user.choose("Matrix", name)
    user.button("Details…").click()
    expect(user.page.locator("#recipe-curl")).to_contain_text(str(2**63 + 1))
    with user.page.expect_download() as offer:
        user.button("Download thresholds").click()
    assert np.load(offer.value.path()).tolist() == sensor.thresholds.tolist()

    user.button("Delete…").click()
    user.button("Delete").click()
    expect(user.page.get_by_role("alertdialog").get_by_role("alert")).to_contain_text("stream")
    http.delete(f"/v1/streams/{name}").raise_for_status()
    user.button("Delete").click()
    expect(user.field("Matrix")).not_to_have_value(name)
    assert http.get(f"/v1/matrices/{name}").status_code == 404
    assert json.loads(user.run_curl("#recipe-curl"))["sha256"] == digest


def test_twenty_long_signals_show_together_in_cells_that_can_be_seen(user, http):
    sensor = Sensor.register(http, 150, 1000)
    user.page.reload()
    user.choose("Matrix", sensor.id)
    user.paste("\n".join(str(sensor.bits(seed)) for seed in range(20)))
    user.recover()
    lines = user.page.get_by_role("img", name="Heat map of the measurements").locator(".line")
    expect(lines).to_have_count(20)
    lines.nth(13).click()
    expect(user.field("Measurement")).to_have_value("Measurement 13")
    track, cell = (lines.nth(13).locator(name).bounding_box() for name in (".track", ".positive"))
    assert cell["width"] >= 6
    place = (cell["x"] - track["x"]) / track["width"]
    assert 1000 * place == pytest.approx(sensor.support(13)[0], abs=10)
