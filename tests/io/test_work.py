import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mfseg.io.documents.settings import parse_settings
from mfseg.io.documents.work import describe_file, load_work, save_work

FROZEN = Path(__file__).parent / "released/work-1.json"


def find_image(work_file):
    return Path(load_work(work_file).images[0].file.absolute)


def test_version_1_still_opens():
    work = load_work(FROZEN)
    (image,) = work.images
    strokes = np.zeros((32, 48), np.uint8)
    strokes[2:4, 5:20], strokes[20:23, 30:40] = 1, 3
    settings = parse_settings(work.settings)
    assert (settings.n_classes, settings.seed, settings.outline, settings.n_iter) == (3, 7, "on", 300)
    assert image.teaches
    assert (image.names, image.colours[1]) == (("matrix", "=pore", "fibré"), "#ff0000")
    assert (find_image(FROZEN), image.opening) == (FROZEN.parent.absolute() / "images/a.tif", (None, False, 1))
    assert image.placement.scale == [0.5, 0.25]
    assert np.array_equal(image.drawings["scribbles"].labels.decode(), strokes)
    assert np.array_equal(image.drawings["truth"].labels.decode(), 300 * (strokes > 0) - 1)
    assert image.drawings["region"].shapes[0].vertices == [[1, 1], [30, 2], [15, 40]]


def test_version_2_still_opens():
    path = FROZEN.with_name("work-2.json")
    saved = json.loads(path.read_text(encoding="utf-8"))
    work = load_work(path)
    assert len(work.images) == len(saved["images"])
    for image, saved_image in zip(work.images, saved["images"], strict=True):
        strokes = saved_image["strokes"]
        expected = np.repeat(strokes["values"], strokes["lengths"]).reshape(strokes["shape"])
        assert np.array_equal(image.drawings["scribbles"].labels.decode(), expected)
        assert list(image.names) == saved["names"]


def test_an_image_is_found_wherever_the_work_or_the_image_went(tmp_path):
    (image := tmp_path / "old/images/a.tif").parent.mkdir(parents=True)
    image.write_text("pixels")
    work = load_work(FROZEN)
    work = replace(work, images=(replace(work.images[0], file=describe_file(image)),))
    save_work(work, saved := tmp_path / "old/work.json", False)
    for path, overwrite, message in ((saved, False, "already exists"), (image, True, "one of the images")):
        with pytest.raises(ValueError, match=message):
            save_work(work, path, overwrite)

    shutil.copytree(tmp_path / "old", tmp_path / "copy")
    assert find_image(tmp_path / "copy/work.json") == tmp_path / "copy/images/a.tif"
    (tmp_path / "copy/images/a.tif").write_text("another image of that name")
    assert find_image(tmp_path / "copy/work.json") == image
    assert find_image(image.rename(tmp_path / "old/a.tif").with_name("work.json")) == saved.parent / "a.tif"


@pytest.mark.parametrize(
    ("where", "value", "message"),
    [
        ("version", 4, "version 4"),
        ("format", "mfseg-classes", "not a work file"),
        ("current", 1, "current image"),
        ("names", "abc", "names"),
        ("colours", ["red"], "#0072b2"),
        ("settings n_classes", 99, "n_classes"),
        ("images", [{}], "'strokes' is missing"),
        ("images 0 channel_axis", 5, "channel axis"),
        ("images 0 file relative", 5, "relative: .* valid string"),
        ("images 0 strokes shape", [10**6, 10**6], "past the limit"),
        ("images 0 strokes shape", [-32, -48], "greater than 0"),
        ("images 0 strokes lengths 0", 10**12, "do not fill"),
        ("images 0 strokes values 1", 10**30, "less than"),
        ("images 0 strokes values 1", 0.5, "valid integer"),
        ("images 0 placement scale", [0, 1], "cannot be inverted"),
        ("truth placement affine", [[1]], "number of axes"),
        ("truth placement units 0", "9**9**9", "units"),
        ("region shapes 0 kind", "star", "kind: Input should be"),
        ("region shapes 0 vertices 0 0", float("nan"), "vertices"),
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
