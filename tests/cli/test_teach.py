import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import weave
from PIL import Image

import mfseg
from mfseg.baselines.scenes import make_disc_layout
from mfseg.io.outputs import read_record

TRUTH = make_disc_layout((128, 160), [(0.5, 0.27, 0.25), (0.5, 0.73, 0.25)])
STROKES = TRUTH * np.isin(np.indices(TRUTH.shape)[0], (8, 9, 54, 55, 74, 75))
QUICK = "--n-iter 40 --burn-in 10"
PAINTS = {
    "numbers": [0, 1, 2, 3],
    "greys": [0, 60, 120, 250],
    "colours": [(0, 0, 0), (0, 0, 255), (0, 255, 0), (255, 0, 0)],
}


def write_folders(paints):
    """Neither file of strokes shows every class."""
    for folder in ("in", "strokes"):
        Path(folder).mkdir()
    for seed in range(3):
        tifffile.imwrite(f"in/{seed}.tif", weave(TRUTH, seed)[0])
    for seed, absent in enumerate((1, 3)):
        Image.fromarray(np.array(paints, np.uint8)[STROKES * (absent != STROKES)]).save(f"strokes/{seed}.png")


@pytest.mark.parametrize("paints", PAINTS)
def test_teach_on_a_folder_and_apply_to_it(run, paints):
    write_folders(PAINTS[paints])
    run("teach in strokes -o c.json --name matrix --name =1+1 --name pore")
    run(f"segment in --classes c.json -o out {QUICK}")
    assert (tifffile.imread("out/2.tif") == TRUTH).mean() > 0.85
    assert read_record(Path("out/2.tif"))["names"] == ["matrix", "=1+1", "pore"]
    with Path("out/summary.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows[:3]] == ["matrix", "'=1+1", "pore"]
    assert (rows[0]["colour"], rows[0]["table_version"]) == ("#0072b2", "4")


def test_teach_on_the_planes_of_a_stack_as_the_api_does(run):
    planes = np.stack([weave(TRUTH, seed)[0] for seed in range(3)])
    strokes = np.stack([STROKES, 0 * STROKES, STROKES[::-1]])
    for name, data in (("stack.tif", planes), ("strokes.tif", strokes)):
        tifffile.imwrite(name, data, imagej=True, metadata={"axes": "ZYX"})
    assert "2 of 2" in run("teach stack.tif strokes.tif")
    ours, theirs = mfseg.load_classes("classes.json"), mfseg.teach([(planes[at], strokes[at]) for at in (0, 2)])
    assert np.array_equal(*(mfseg.segment(planes[1], classes=one, n_iter=40).labels for one in (ours, theirs)))


def test_teach_names_what_is_wrong(run):
    write_folders(PAINTS["numbers"])
    assert "both be folders" in run("teach in a.tif", 1)
    assert "--name 3 times" in run("teach in strokes --name one", 1)
    assert "3 classes" in run("teach in strokes -k 2", 1)
    assert "mfseg teach" in run("segment in --scribbles strokes", 1)
    Path("classes.json").write_text("mine")
    assert "--overwrite" in run("teach in strokes", 1)
    Image.fromarray(STROKES[:50]).save("strokes/2.png")
    assert "2.png is (50, 160)" in run("teach in strokes -o c.json", 1)


def test_outline_and_names_are_flags_of_segment(run):
    truth = weave()[1]
    strokes = np.zeros_like(truth)
    strokes[62:66, 50:95], strokes[4:8, 10:150], strokes[120:124, 10:150] = 2, 1, 1
    tifffile.imwrite("s.tif", strokes)
    printed = run(f"segment a.tif --scribbles s.tif --outline on --name skin --name mole --save-classes c.json {QUICK}")
    assert all(words in printed for words in ("outlined as one object", "2 mole"))
    assert mfseg.load_classes("c.json").names == ("skin", "mole")
    assert "auto, on, off" in run("segment a.tif -o b.tif --outline maybe", 1)
