"""The SDKs as they are generated, and services and uplinks to try them on."""

import importlib
import shutil

import pytest

from tests.sdk.commands import GENERATE, run
from tests.sdk.proxy import Proxy
from tests.support import Sensor, require_tool


@pytest.fixture(scope="session")
def sdk_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdk")
    run(folder, *GENERATE, ".", "--only", "python")
    return folder / "python"


@pytest.fixture(scope="session")
def node_project(tmp_path_factory):
    """A folder with the TypeScript SDK and a compiler installed. It needs the registry."""
    folder, npm = tmp_path_factory.mktemp("node"), require_tool("npm")
    run(folder, *GENERATE, "sdk", "--only", "typescript")
    (folder / "package.json").write_text("{}")
    tarball = run(folder, npm, "pack", "./sdk/typescript")[-1]
    tools = ["typescript@5.9.3", "@types/node@20"]
    run(folder, npm, "install", "--no-audit", "--no-fund", f"./{tarball}", *tools)
    shutil.rmtree(folder / "sdk")
    return folder


@pytest.fixture(scope="session")
def sdk(sdk_folder):
    """The package `onebit_client`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(sdk_folder)
        return importlib.import_module("onebit_client")


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.delenv("ONEBIT_KEY", raising=False)


@pytest.fixture(scope="session")
def cramped(serve):
    """A service without workers, whose streams have room for four open frames."""
    with serve(workers=0, inline_seconds=0, max_open_frames=4) as running:
        yield running


@pytest.fixture
def proxy(service):
    with Proxy(service) as running:
        yield running


@pytest.fixture
def onebit(sdk, proxy):
    with sdk.Onebit(proxy.url) as connection:
        yield connection


@pytest.fixture(scope="session")
def sensor(http):
    return Sensor.register(http)


@pytest.fixture
def new_stream(http, new_id):
    """Its matrix is that of `sensor`, unless one is named."""

    def create(http=http, **fields):
        body = {"id": new_id("stream"), "matrix_id": Sensor.register(http).id} | fields
        return http.post("/v1/streams", json=body).raise_for_status().json()["id"]

    return create
