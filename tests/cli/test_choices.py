"""Suggestions, found counts, bands, local maps and reports on the command line."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import tifffile
from helpers import weave
from PIL import Image

import mfseg
from mfseg.io.outputs import read_record

QUICK = "--n-iter 8 --burn-in 2"
IMAGE, TRUTH = weave()


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape).astype(np.float32)


def test_each_suggestion_is_given_again_by_its_settings(run):
    printed = run("suggest a.tif -o ideas")
    found = sorted(Path("ideas").glob("*.tif"))
    assert len(found) > 1 and Image.open("ideas/contact_sheet.png").width > 800
    assert all(read_record(path)["reason"] in printed for path in found)
    run(f"segment a.tif --settings {found[-1].with_suffix('.json')} -o again.tif")
    np.testing.assert_array_equal(tifffile.imread("again.tif"), tifffile.imread(found[-1]))
    assert "already exists" in run("suggest a.tif -o ideas", 1)


def test_auto_finds_the_count(run):
    run(f"segment a.tif -k auto -o out.tif {QUICK}")
    assert read_record(Path("out.tif"))["settings"]["n_classes"] == TRUTH.max()
    assert "or 'auto'" in run("segment a.tif -k many", 1)
    assert "must be a number" in run("segment a.tif -k auto --name x --name y", 1)


def test_one_texture_is_an_answer_for_planes_stacks_and_tiles(run):
    tifffile.imwrite("plain.tif", noise(128, 128))
    tifffile.imwrite("stack.tif", noise(5, 128, 128), photometric="minisblack")
    for source, output in (("plain.tif", "one.tif"), ("stack.tif", "all.tif"), ("plain.tif", "tiles.zarr")):
        assert "one texture" in run(f"segment {source} -k auto -o {output} --report {output}.html {QUICK}")
        assert (mfseg.read_image(output) == 1).all()
    assert "no classes to save" in run(f"segment plain.tif -k auto --save-classes c.json {QUICK}", 1)


def test_flags_reach_the_settings(run):
    run(f"segment a.tif --division level --scaling-range scales -o out.tif {QUICK}")
    settings = read_record(Path("out.tif"))["settings"]
    assert (settings["division"], settings["scaling_range"]) == ("level", "scales")
    for flags, words in (
        ("--bands 2-1", "bands as channel numbers"),
        ("--bands 3", "no band 3"),
        ("--window 64", "--local-maps"),
    ):
        assert words in run(f"segment a.tif {flags}", 1)
    assert ".html" in run("segment a.tif --report r.pdf", 1) and not Path("a_labels.tif").exists()


def test_the_band_table_shows_which_band_tells(run):
    bands = noise(*TRUTH.shape, 5)
    bands[..., 2] *= TRUTH**2
    bands[..., 3] = 7
    np.save("bands.npy", bands)
    assert "best: 2 (" in run(f"segment bands.npy --bands 0,2-3 --band-table b.csv {QUICK}")
    with Path("b.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [(row["band"], row["class"]) for row in rows] == [(band, k) for band in "023" for k in "12"]
    assert float(rows[2]["importance"]) > 0.5 > float(rows[0]["importance"])
    assert abs(float(rows[0]["c1"]) + 1) < 0.2 and rows[4]["note"] and not rows[4]["c1"]


def test_local_maps_use_the_window(run):
    run(f"segment a.tif --local-maps m.tif --window 96 --scales 1 3 {QUICK}")
    expected = mfseg.local_scaling(IMAGE, 96, scales=(1, 3))
    np.testing.assert_array_equal(tifffile.imread("m_c1.tif").squeeze(), expected.c1)
    assert read_record(Path("m_c2.tif"))["window"] == 96


def test_a_folders_report_names_the_file_that_failed(run):
    Path("in").mkdir()
    tifffile.imwrite("in/a.tif", IMAGE)
    Path("in/b.png").write_text("no image")
    run(f"segment in -o out --report r.html {QUICK}", 1)
    page = Path("r.html").read_text(encoding="utf-8")
    assert page.count("<img") == 2 and "<svg" in page and "<h2>b.png</h2>\n<p>Not segmented" in page


def test_a_plain_run_imports_nothing_for_other_jobs(run):
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from mfseg.cli import main; main()"
    loaded = (
        subprocess.check_output([sys.executable, "-c", script, "segment", "a.tif"]).decode(errors="replace").split()
    )
    assert "mfseg.api" in loaded
    assert not {
        "dask",
        "napari",
        "qtpy",
        "zarr",
        "rich.console",
        "mfseg.baselines.methods",
        "pandas",
        "matplotlib",
        "shapely",
        "mfseg.api.tiles",
    } & set(loaded)
