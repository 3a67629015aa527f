"""Downloads from a stand-in for the hub, on the loopback address."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from huggingface_hub import constants
from safetensors.numpy import save

from mfseg.features import weights

SOUND = save({"bias": np.arange(4.0)})
DAMAGED = bytes(len(SOUND))


@pytest.fixture
def replies(tmp_path, monkeypatch):
    """The contents that the next downloads get, in order."""
    waiting = []

    class Hub(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response(200)
            self.send_header("X-Repo-Commit", weights.REVISION)
            self.send_header("ETag", '"' + "a" * 40 + '"')
            self.send_header("Content-Length", str(len(SOUND)))
            self.end_headers()

        def do_GET(self):
            self.do_HEAD()
            self.wfile.write(waiting.pop(0) if weights.FILE_NAME in self.path else DAMAGED)

    server = HTTPServer(("127.0.0.1", 0), Hub)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    address = f"http://127.0.0.1:{server.server_port}"
    template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, address)
    monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
    monkeypatch.setattr(constants, "ENDPOINT", address)
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
    monkeypatch.setattr(weights, "SHA256", hashlib.sha256(SOUND).hexdigest())
    monkeypatch.setattr(weights, "_no_download", "")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv(weights.FOLDER_VARIABLE)
    yield waiting
    server.shutdown()
    server.server_close()


def test_a_damaged_download_and_a_damaged_cache_mend_themselves(replies):
    replies += [DAMAGED, SOUND, SOUND]
    weights.download().write_bytes(DAMAGED)
    weights._read.cache_clear()
    assert weights.load()["bias"].tolist() == [0, 1, 2, 3]
    assert not replies


def test_the_command_fetches_them_ahead_of_time(replies, capsys):
    from mfseg.cli.commands import app

    replies.append(SOUND)
    app(["weights"], standalone_mode=False)
    assert weights.are_here()
    assert weights.FOLDER_VARIABLE in capsys.readouterr().out


def test_a_hub_that_keeps_sending_damage_is_not_asked_for_ever(replies):
    replies += [DAMAGED, DAMAGED, SOUND]
    for _ in range(2):
        with pytest.raises(weights.NoWeights, match="damaged both times"):
            weights.load()
    assert not weights.are_here()
    assert weights.download().read_bytes() == SOUND


def test_a_damaged_file_in_the_users_own_folder_is_kept(replies, tmp_path, monkeypatch):
    (tmp_path / weights.FILE_NAME).write_bytes(DAMAGED)
    monkeypatch.setenv(weights.FOLDER_VARIABLE, str(tmp_path))
    with pytest.raises(weights.NoWeights, match="digest is wrong") as error:
        weights.load()
    assert (tmp_path / weights.FILE_NAME).exists()
    assert tmp_path.name not in str(error.value)
