import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mfseg import Settings
from mfseg.io.documents.work import digest_of, load_work, save_work

FROZEN = Path(__file__).parent / "released/work-1.json"


def test_version_1_still_opens():
    work = load_work(FROZEN)
    (image,) = work.images
    strokes = np.zeros((32, 48), np.uint8)
    strokes[2:4, 5:20], strokes[20:23, 30:40] = 1, 3
    assert (work.settings, work.together) == (Settings(3, seed=7, outline="on"), True)
    assert (work.legend.names, work.legend.colours[1]) == (("matrix", "=pore", "fibré"), "#ff0000")
    assert (image.path, image.opening) == (FROZEN.parent.absolute() / "images/a.tif", (None, False, 1))
    assert image.placement["scale"] == [0.5, 0.25]
    assert np.array_equal(image.strokes.labels, strokes)
    assert np.array_equal(work.truth.labels, 300 * (strokes > 0) - 1)
    assert work.region.outlines[0].vertices.tolist() == [[1, 1], [30, 2], [15, 40]]


def test_an_image_is_found_wherever_the_work_or_the_image_went(tmp_path):
    (image := tmp_path / "old/images/a.tif").parent.mkdir(parents=True)
    image.write_text("pixels")
    work = load_work(FROZEN)
    work = replace(work, images=(replace(work.images[0], path=image, digest=digest_of(image)),))
    save_work(work, saved := tmp_path / "old/work.json", False)
    for path, overwrite, message in ((saved, False, "already exists"), (image, True, "one of the images")):
        with pytest.raises(ValueError, match=message):
            save_work(work, path, overwrite)

    shutil.copytree(tmp_path / "old", tmp_path / "copy")
    assert load_work(tmp_path / "copy/work.json").images[0].path == tmp_path / "copy/images/a.tif"
    (tmp_path / "copy/images/a.tif").write_text("another image of that name")
    assert load_work(tmp_path / "copy/work.json").images[0].path == image
    assert (
        load_work(image.rename(tmp_path / "old/a.tif").with_name("work.json")).images[0].path == saved.parent / "a.tif"
    )


@pytest.mark.parametrize(
    ("where", "value", "message"),
    [
        ("version", 3, "version 3"),
        ("format", "mfseg-classes", "not a work file"),
        ("current", 1, "current image"),
        ("names", "abc", "names must be a list"),
        ("colours", ["red"], "#0072b2"),
        ("settings n_classes", 99, "n_classes"),
        ("images", [{}], "'strokes' is missing"),
        ("images", [{"strokes": None}] * 300, "300 images, past the limit"),
        ("images 0 channel_axis", 5, "channel axis"),
        ("images 0 file relative", 5, "int in place of str"),
        ("images 0 strokes shape", [10**6, 10**6], "past the limit"),
        ("images 0 strokes shape", [-32, -48], "positive sizes"),
        ("images 0 strokes lengths 0", 10**12, "do not fill"),
        ("images 0 strokes values 1", 10**30, "out of range"),
        ("images 0 strokes values 1", 0.5, "float in place of int"),
        ("images 0 placement scale", [0, 1], "cannot be inverted"),
        ("truth placement affine", [[1]], "affine"),
        ("truth placement units 0", "9**9**9", "plain name"),
        ("region shapes 0 kind", "star", "no known kind"),
        ("region shapes 0 vertices 0 0", float("nan"), "finite"),
    ],
)
def test_damage_is_named(tmp_path, where, value, message):
    part = document = json.loads(FROZEN.read_text(encoding="utf-8"))
    *steps, last = (int(key) if key.isdecimal() else key for key in where.split())
    for key in steps:
        part = part[key]
    part[last] = value
    (path := tmp_path / "work.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=message):
        load_work(path)
