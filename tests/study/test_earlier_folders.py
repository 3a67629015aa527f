"""The results folders of every release open whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

import mfseg

RELEASED = Path(__file__).parents[1] / "io/released/folders"


@pytest.fixture
def folders(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "folders")


@pytest.mark.parametrize("name", ["results-1", "results-2", "reviewed-1"])
def test_the_table_and_the_labels_are_those_that_were_written(folders, name):
    study = mfseg.Study(folders / name, folders / "images")
    written = pd.read_csv(RELEASED / name / "summary.csv").set_index(["file", "class"]).sort_index()
    table = study.table().set_index(["file", "class"]).sort_index()
    pd.testing.assert_frame_equal(table[["pixels", "area"]], written[["pixels", "area"]], check_dtype=False)
    assert np.array_equal(study.labels("a_10.tif"), tifffile.imread(RELEASED / name / "a_10.tif"))


def test_a_review_keeps_its_marks_options_groups_and_answers(folders):
    study = mfseg.Study(folders / "reviewed-1")
    statuses = {entry.name: entry.status for entry in study.entries() if entry.status != "unchecked"}
    assert statuses == {"a_2.tif": "accepted", "b_1.tif": "corrected", "b_3.tif": "excluded"}
    scribbles = tifffile.imread(RELEASED / "reviewed-1/scribbles/b_1.tif")
    assert np.array_equal(study.open_for_review("b_1.tif").scribbles, scribbles)

    options = study.object_options()
    assert (options.classes, options.min_size, options.split) == ((2,), 3, 0)
    assert study.groups().groups["b_2.tif"] == "b"
    saved_check = json.loads((RELEASED / "reviewed-1/points.json").read_text(encoding="utf-8"))
    assert list(study.spot_check().answers) == saved_check["answers"]
    assert 0 < study.check_points().accuracy <= 1

    written = pd.read_csv(RELEASED / "reviewed-1/object_summary.csv")
    counts = {row["file"]: row["count"] for row in study.measure_objects().classes}
    assert counts == dict(zip(written["file"], written["count"], strict=True))


def test_a_run_after_the_migration_changes_no_labels_and_a_correction_can_be_reverted(folders):
    study = mfseg.Study(folders / "reviewed-1")
    before = {entry.name: study.labels(entry.name) for entry in study.entries()}
    study.run()
    assert all(np.array_equal(study.labels(name), labels) for name, labels in before.items())
    study.revert("b_1.tif")
    assert study.entry("b_1.tif").status == "unchecked"
    assert np.mean(study.labels("b_1.tif") == before["b_1.tif"]) > 0.5


def test_an_image_that_was_replaced_before_the_migration_is_out_of_date(folders):
    shutil.copy(folders / "images/b_2.tif", folders / "images/a_1.tif")
    study = mfseg.Study(folders / "reviewed-1")
    assert [entry.name for entry in study.entries() if not entry.is_current] == ["a_1.tif"]


def test_the_command_of_the_last_release_resumes_its_folder(folders):
    classes = mfseg.load_classes(RELEASED.parent / "classes-3-taught.json")
    before = (folders / "reviewed-1/a_10.tif").read_bytes()
    options = {"classes": classes, "spacing": (0.5, 0.5), "unit": "um", "n_iter": 40}
    mfseg.Study.start(folders / "images", folders / "reviewed-1", **options)
    assert (folders / "reviewed-1/a_10.tif").read_bytes() == before
