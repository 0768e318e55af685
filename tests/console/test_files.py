"""Bits from files, and results as CSV."""

import base64
import io

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import Sensor


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.fixture
def user(visit, service, sensor):
    user = visit(service, f"/#recover?matrix={sensor.id}")
    expect(user.field("Matrix")).to_have_value(sensor.id)
    user.field("From a file").check()
    return user


def give(user, content, notation):
    user.choose("Written as", notation)
    file = {"name": "bits.dat", "mimeType": "application/octet-stream", "buffer": content}
    user.page.get_by_label("Bits file").set_input_files(file)


def test_each_kind_of_file_gives_the_same_measurements(user, sensor):
    signs = np.array([sensor.bits(0), sensor.bits(1)])
    packed = np.packbits(signs > 0, axis=1)
    files = [
        ("\r\n".join(",".join(map(str, row)) for row in signs).encode("utf-8-sig"), "list"),
        ("\n".join(f"{a}\t{b}" for a, b in signs.T).encode("utf-16"), "list"),
        (npy(signs), "list"),
        (npy(signs.T > 0), "list"),
        (npy(signs.T.astype(np.float32, order="C")), "list"),
        (packed.tobytes(), "packed"),
        (npy(packed), "packed"),
    ]
    for content, notation in files:
        give(user, content, notation)
        sent = user.recover().request.post_data_json["measurements"]
        for row, measurement in zip(signs, sent, strict=True):
            if notation == "packed":
                assert base64.b64decode(measurement["packed"]) == np.packbits(row > 0).tobytes()
            else:
                assert (np.array(measurement["bits"]) > 0).tolist() == (row > 0).tolist()

    give(user, npy(np.r_[np.nan, signs[0, 1:]]), "list")
    assert user.recover().request.post_data_json["measurements"][0]["bits"][0] is None


def test_a_file_that_is_not_bits_is_refused_with_its_name_and_the_cause(user):
    for content, notation, words in [
        (b"", "list", "It is empty"),
        (b"\x00\xa0" * 25, "list", "It is neither text nor .npy"),
        (b"\x00" * 26, "packed", "It has 26 bytes, but each measurement of this matrix takes 25"),
        (b"time,bit", "list", 'Line 1 has "time"'),
        (npy(np.ones((3, 7))), "list", "Its shape is 3 \u00d7 7"),
        (npy(np.full(200, 0.5)), "list", "It holds 0.5"),
        (npy(np.ones(200))[:-1], "list", "It is not a whole array"),
        (npy(np.ones(200, complex)), "list", "It is not a whole array"),
    ]:
        give(user, content, notation)
        user.button("Recover").click()
        expect(user.page.locator("#recover-error")).to_contain_text(f"bits.dat: {words}")
    expect(user.page.get_by_label("Bits file")).to_have_attribute("aria-invalid", "true")


def test_csv_has_every_digit_and_keeps_texts_from_being_formulas_or_dates(visit, service, http):
    guarded = ["=1+1", "+a", "-b", "@c", "007", "1e5", "3/4", "SEPT2", "1-Mar", "true", "'q"]
    names = [*guarded, 'a,"b";c', "2-butanol", "温度"]
    sensor = Sensor.register(http, 600, len(names), names=names)
    user = visit(service)
    user.choose("Matrix", sensor.id)
    bits = (sensor.values @ np.resize([1, -1], len(names)) > 0).tolist()
    user.paste(f"{bits}\n{bits}")
    user.more_options()
    user.field("Label").fill('=HYPERLINK("x")')
    result = user.recover().json()["results"][1]

    lines = [line for line in user.download() if line["measurement"] == "1"]
    assert [line["name"] for line in lines] == [f"'{n}" if n in guarded else n for n in names]
    assert [float(line["value"]) for line in lines] == result["values"]
    assert {line["label"] for line in lines} == {'\'=HYPERLINK("x")'}
