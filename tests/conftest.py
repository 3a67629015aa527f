"""The pretrained network is switched off, here and in subprocesses, unless a test asks for `network`."""

import os
from pathlib import Path

import pytest

from mfseg.features import weights

os.environ[weights.FOLDER_VARIABLE] = str(Path(__file__).parent)  # a folder without them


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "ignore:The classes were taught on texture alone")


@pytest.fixture(scope="session")
def weights_file():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv(weights.FOLDER_VARIABLE)
        try:
            return weights.download()
        except weights.HubUnreachable as error:
            pytest.skip(str(error))


@pytest.fixture
def network(weights_file, monkeypatch):
    monkeypatch.setenv(weights.FOLDER_VARIABLE, str(weights_file.parent))


@pytest.fixture(autouse=True)
def own_state_folder(tmp_path_factory, monkeypatch):
    """Keep autosaves and the list of recent work out of the user's own folders."""
    folder = tmp_path_factory.mktemp("state")
    monkeypatch.setattr("mfseg.session.saving.find_state_folder", lambda: folder)
