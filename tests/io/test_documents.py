import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK, error, walk, weave

import mfseg
from mfseg.baselines.scenes import make_ball_layout
from mfseg.io.atomic import write_atomically
from mfseg.io.documents.tables import write_table
from mfseg.io.outputs import read_record

RELEASED = Path(__file__).parent / "released"
SETTINGS = mfseg.Settings(3, "leaders", (2, 3), 100, 20, 2, 1.5, 2, 0.5, 5, 7)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_settings_survive_a_windows_editor(tmp_path, encoding):
    mfseg.save_settings(SETTINGS, path := tmp_path / "réglages 1.JSON")
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert mfseg.load_settings(path) == SETTINGS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": "mfseg-settings", "version": 1, "itrs": 5}', "unknown key 'itrs'"),
        ('{"format": "mfseg-settings", "version": 9, "new": 5}', "version 9"),
        ('{"format": "mfseg-settings"}', '"version"'),
        ('{"format": "mfseg-settings", "version": 1, "seed": 1, "seed": 2}', "twice"),
        ('{"format": "mfseg-settings", "version": 1, "n_iter": "many"}', "n_iter"),
        ("[1]", "not a settings file"),
        ('{"format": ', "not valid JSON"),
    ],
)
def test_bad_settings_are_named(tmp_path, text, message):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        mfseg.load_settings(tmp_path / "s.json")


@pytest.mark.parametrize("model", ["multifractality", "orientation+brightness", "roughness", "leaders"])
def test_saved_classes_give_the_same_labels(tmp_path, model):
    image = walk()[0]
    classes = mfseg.segment(image, model=model, **QUICK).classes
    mfseg.save_classes(classes, path := tmp_path / "c.json")
    before, after = (mfseg.segment(image, classes=one, **QUICK).labels for one in (classes, mfseg.load_classes(path)))
    assert np.array_equal(before, after)
    document = json.loads(path.read_text())
    document["settings"]["n_classes"] = 3
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="damaged"):
        mfseg.load_classes(path)


def test_files_of_version_2_still_open():
    saved = {"outline": "off", "division": "level", "bands": [0, 2], "scaling_range": "found"}
    expected = mfseg.Settings("auto", n_iter=300, burn_in=30, detail="regions", **saved)
    assert mfseg.load_settings(RELEASED / "settings-2.json") == expected
    for kind, (image, truth, options) in version_2_scenes(seed=5).items():
        classes = mfseg.load_classes(RELEASED / f"classes-2-{kind}.json")
        assert classes.names == ("ground", "object")
        assert (mfseg.segment(image, classes=classes, **options, **QUICK).labels == truth).mean() > 0.93


def test_files_of_version_3_still_open():
    expected = mfseg.Settings("auto", n_iter=50, burn_in=10, marks="keep", features="texture", detail="regions")
    assert repr(mfseg.load_settings(RELEASED / "settings-3.json")) == repr(expected)
    image = mfseg.read_image(RELEASED / "folders/images/a_2.tif")
    for kind in ("taught", "clicked"):
        classes = mfseg.load_classes(RELEASED / f"classes-3-{kind}.json")
        assert classes.names == ("matrix", "particle")
        assert (mfseg.segment(image, classes=classes, **QUICK).labels == 1 + (image > 110)).mean() > 0.95
    assert read_record(RELEASED / "result-3.tif")["pixel_size"] == [0.5, 0.5]
    discs = 1 + (np.hypot(*(np.indices((64, 64)) % 32 - 15.5)) < 8)
    for suffix in ("geojson", "zip"):
        assert np.array_equal(mfseg.load_outlines(RELEASED / f"outlines-1.{suffix}", (64, 64)), discs)


def version_2_scenes(seed):
    rng, (woven, disc), ball = np.random.default_rng(seed), weave(seed=seed), make_ball_layout((48, 48, 48), 0.4)[::2]
    coloured = rng.normal(100, 10, (*disc.shape, 3)) + disc[..., None] * [30, 0, -10]
    return {
        "taught": (woven, disc, {}),
        "patches": (coloured, disc, {"channel_axis": -1}),
        "volume": (rng.normal(ball, 0.5), ball, {"spacing": (2, 1, 1)}),
    }


def test_files_of_released_versions_still_open():
    assert mfseg.load_settings(RELEASED / "settings-1.json") == replace(SETTINGS, detail="regions")
    image, truth = weave(seed=5)
    for cue in ("orientation", "roughness"):
        classes = mfseg.load_classes(RELEASED / f"classes-1-{cue}.json")
        scene = image if cue == "orientation" else 128 + np.random.default_rng(5).normal(0, 10.0 * truth)
        assert (mfseg.segment(scene, classes=classes).labels == truth).mean() > 0.95
    image, truth = walk()
    for cue in ("multifractality", "leaders"):
        assert (
            mfseg.segment(image, classes=mfseg.load_classes(RELEASED / f"classes-1-{cue}.json")).labels == truth
        ).mean() > 0.85
    assert read_record(RELEASED / "result-1.tif")["settings"]["n_iter"] == 300
    assert error(mfseg.read_image(RELEASED / "result-1.tif"), weave()[1]) < 0.03


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a.txt").write_text("mine")
    with pytest.raises(ValueError, match="already exists"):
        mfseg.save_settings(SETTINGS, path)
    with pytest.raises(ZeroDivisionError), write_atomically(path, overwrite=True) as partial:
        partial.write_text("half" + str(partial.write_text("h") / 0))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_names_stay_text_in_tables(tmp_path):
    write_table(tmp_path / "t.csv", [{"file": name, "c2": -0.5} for name in ("=1+1", "@a", "-b", "é,\n")], None, False)
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["file"] for row in rows] == ["'=1+1", "'@a", "'-b", "é,\n"]
    assert (rows[0]["c2"], rows[0]["table_version"]) == ("-0.5", "3")
