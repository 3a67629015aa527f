import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from helpers import error, weave
from PIL import Image

import mfseg
from mfseg.io.images import open_image
from mfseg.io.outputs import read_record

IMAGE, TRUTH = weave()
GEOTAGS = [(33550, "d", 3, (30.0, 20.0, 0.0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0.0)), (34737, "s", 0, "WGS 84|")]


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["out.tif", "out.PNG"])
def test_flags_and_files_match_the_api(run, name):
    mfseg.save_settings(mfseg.Settings(3, seed=4, n_iter=60), "s.json")
    printed = run(f"segment a.tif -o {name} --settings s.json -k 2 --scales 1 2 --probabilities p.tif --table t.csv")
    expected = mfseg.segment(IMAGE, 2, seed=4, n_iter=60, scales=(1, 2))
    assert np.array_equal(mfseg.read_image(name), expected.labels)
    assert np.array_equal(tifffile.imread("p.tif"), expected.probabilities)
    assert mfseg.Settings(**read_record(Path(name))["settings"]) == expected.settings
    assert [float(row["c2"]) for row in table("t.csv")] == expected.c2.tolist()
    assert expected.reason in printed


def test_nothing_is_replaced_unasked(run):
    Path("mine.tif").write_text("mine")
    assert "--overwrite" in run("segment a.tif -o mine.tif", 1)
    assert "--overwrite" in run("segment a.tif -o new.tif --table mine.tif", 1)
    assert "also an input" in run("segment a.tif -o a.tif --overwrite", 1)
    assert (Path("mine.tif").read_text(), Path("new.tif").exists()) == ("mine", False)
    run("segment a.tif -o mine.tif --overwrite")
    assert error(tifffile.imread("mine.tif"), TRUTH) < 0.03


@pytest.mark.parametrize("output", ["out.tif", "out.zarr", "out.tif --tile-size 64"])
def test_georeferencing_and_pixel_size_are_kept(run, output):
    tifffile.imwrite("geo.tif", IMAGE, extratags=GEOTAGS)
    tifffile.imwrite("m.ome.tif", IMAGE, metadata={"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5})
    for name, size in (("geo.tif", (20, 30)), ("m.ome.tif", (0.5, 0.25))):
        run(f"segment {name} -o {output} --overwrite --table t.csv")
        before, after = (open_image(Path(path)).geometry for path in (name, output.split()[0]))
        assert (after.pixel_size, after.unit) == (size, before.unit)
        assert {code: tuple(v) for code, v in after.geotags.items()} == {
            code: tuple(v) for code, v in before.geotags.items()
        }
        assert sum(float(row["area"]) for row in table("t.csv")) == pytest.approx(IMAGE.size * size[0] * size[1])
    if output == "out.tif":
        with tifffile.TiffFile(output) as tiff:
            assert tiff.pages[0].resolution == pytest.approx((4e4, 2e4))


def test_classes_fitted_with_scribbles_apply_to_a_stack(run):
    scribbles = np.zeros_like(TRUTH)
    scribbles[60:70, 65:75], scribbles[:10, :10] = 128, 255
    Image.fromarray(scribbles).save("dabs.png")
    run("segment a.tif --scribbles dabs.png --save-classes c.json")
    tifffile.imwrite("stack.tif", np.stack([IMAGE, IMAGE[:, ::-1]]), imagej=True, metadata={"axes": "TYX"})
    run("segment stack.tif --classes c.json")
    assert (tifffile.imread("stack_labels.tif") == 3 - np.stack([TRUTH, TRUTH[:, ::-1]])).mean() > 0.97


@pytest.fixture
def folder(run):
    Path("in").mkdir()
    for seed, name in enumerate(["=1.png", "b é.TIF", "c.png", "c.tif"]):
        Image.fromarray(weave(seed=seed)[0]).save(Path("in", name))


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("flag", ["", "--shared"])
def test_a_folder_carries_on_past_a_bad_file_and_resumes(run, flag):
    Path("in/[red]bad.png").write_bytes(Path("in/c.png").read_bytes()[:500])
    assert "[red]bad.png" in run(f"segment in -o out {flag}", 1)
    rows = table("out/summary.csv")
    assert [row["file"] for row in rows if row["error"]] == ["[red]bad.png"]
    assert (len(rows), rows[0]["file"]) == (9, "'=1.png")
    written = {path: path.stat().st_mtime_ns for path in Path("out").glob("*.tif")}
    assert sorted(path.name for path in written) == ["=1.tif", "b é.tif", "c.png.tif", "c.tif.tif"]

    Image.fromarray(IMAGE).save("in/[red]bad.png")
    assert "1 segmented, 4 already done, 0 failed" in run(f"segment in -o out {flag}")
    assert all(path.stat().st_mtime_ns == time for path, time in written.items())
    summary = Path("out/summary.csv").read_bytes()
    assert len(table("out/summary.csv")) == 10
    assert "--overwrite" in run(f"segment in -o out -k 3 {flag}", 1)
    assert Path("out/summary.csv").read_bytes() == summary


def test_a_changed_zarr_input_is_not_taken_as_done(run):
    store = zarr.create_array("in/a.zarr", data=IMAGE, chunks=(64, 64), compressors=None)
    run("segment in -o out")
    assert "1 already done" in run("segment in -o out")
    store[...] = IMAGE[::-1]
    assert "1 segmented" in run("segment in -o out")


@pytest.mark.usefixtures("folder")
def test_a_batch_killed_mid_write_is_completed_by_the_rerun(run):
    script = """
import os, sys
from mfseg.cli import main
from mfseg.io import outputs
write = outputs.write_tiff
def die_in_the_second_file(path, *arguments):
    write(path, *arguments)
    if "=1.tif" in os.listdir("out"):
        os.truncate(path, 300)
        os._exit(9)
outputs.write_tiff = die_in_the_second_file
main()
"""
    assert subprocess.run([sys.executable, "-c", script, "segment", "in", "-o", "out"]).returncode == 9
    assert [path.name for path in Path("out").glob("[!.]*.tif")] == ["=1.tif"]
    assert "3 segmented, 1 already done" in run("segment in -o out")
    assert len(list(Path("out").glob("*.tif"))) == 4 and not list(Path("out").glob(".*.partial"))
    assert all(error(tifffile.imread(path), TRUTH) < 0.03 for path in Path("out").glob("*.tif"))


@pytest.mark.parametrize("values", [(0, 1), (0, 255), (1, 2), (70, 9)])
def test_scoring_understands_mask_conventions(run, values):
    labels = np.roll(TRUTH, 5, axis=0)
    for name, array in (("results", labels - 1), ("masks", np.array(values, np.uint8)[TRUTH - 1])):
        Path(name).mkdir()
        Image.fromarray(array).save(f"{name}/a.{'png' if name == 'masks' else 'tif'}")
    expected = f"{error(labels, TRUTH):.2%}"
    assert expected in run("score results/a.tif masks/a.png")
    assert expected in run("score results masks")
    Image.fromarray(labels).save("results/orphan.png")
    assert "no mask of this name" in run("score results masks", 1)


def test_compare_scores_rivals_beside_ours(run):
    tifffile.imwrite("truth.tif", TRUTH)
    run("compare a.tif --truth truth.tif --method auto --method fseg -o all --table t.csv")
    errors = {row["method"]: float(row["error"]) for row in table("t.csv")}
    assert errors == {name: error(tifffile.imread(f"all/{name}.tif"), TRUTH) for name in ("auto", "fseg")}


def test_names_cannot_steer_the_terminal(run):
    Path("in").mkdir()
    try:
        Path("in/a\x1b[31m\u202e.tif").write_text("not an image")
    except OSError:
        pytest.skip("the file system forbids such names")
    assert "a\\x1b[31m\\u202e.tif" in run("segment in -o out", 1)


def test_series_and_void_are_flags_and_are_spoken_of(run):
    with tifffile.TiffWriter("two.ome.tif") as file:
        file.write(IMAGE[::-1, ::-1])
        file.write(IMAGE)
    assert "--series" in run("segment two.ome.tif", 1)
    run("segment two.ome.tif --series 1 -o out.tif")
    labels = tifffile.imread("out.tif")
    assert error(labels, TRUTH) < 0.03
    tifffile.imwrite("truth.tif", np.where(labels == np.roll(labels, 1), labels - 1, 255).astype(np.uint8))
    assert all(words in run("score out.tif truth.tif") for words in ("0.00%", "255 was taken as void"))
    assert "255: " in run("score out.tif truth.tif --ignore none")
