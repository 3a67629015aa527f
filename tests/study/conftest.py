import shutil

import pytest
from disc_study import BRIEF, save_images, teach_discs

import mfseg


@pytest.fixture(scope="package")
def segmented(tmp_path_factory):
    folder = tmp_path_factory.mktemp("segmented")
    mfseg.Study.start(save_images(folder / "images"), folder / "results", classes=teach_discs(), **BRIEF)
    return folder


@pytest.fixture
def study(segmented, tmp_path):
    """A segmented study of its own for each test."""
    shutil.copytree(segmented, tmp_path, dirs_exist_ok=True)
    return mfseg.Study(tmp_path / "results")
