"""Pixel sizes given at the command line, and scores in their unit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

QUICK = "--model brightness --n-iter 8 --burn-in 2"


def test_a_pixel_size_reaches_the_tables_labels_and_resume_of_a_folder(run):
    Path("in").mkdir()
    Image.fromarray(tifffile.imread("a.tif")).save("in/a.png")
    run(f"segment --spacing 0.5 0.25 in --unit um -o out {QUICK}")
    rows = pd.read_csv("out/summary.csv")
    assert (rows.area.sum(), rows.area_unit[0]) == (128 * 160 / 8, "µm²")
    with tifffile.TiffFile("out/a.tif") as file:
        assert file.pages.first.resolution == pytest.approx((4e4, 2e4))
    assert "1 already done" in run(f"segment in -o out --spacing=0.5 0.25 --unit micron {QUICK}")
    assert "other classes or settings" in run(f"segment in -o out --pixel-size 0.5 --unit um {QUICK}", 1)
    assert "--unit" in run("segment in/a.png --spacing 2", 1)
    assert "positive" in run("segment in/a.png --spacing -2 --unit um", 1)
    assert "no volume" in run("segment in/a.png --spacing 2 1 1", 1)


def test_one_object_leads_with_its_own_scores_in_physical_units(run):
    truth = np.zeros((64, 64), np.uint8)
    truth[10:30, 10:30] = 255
    tifffile.imwrite("truth.tif", truth)
    tifffile.imwrite("found.tif", np.roll(truth, 4, axis=1))
    assert "0.800  0.667  2 mm" in run("score found.tif truth.tif --spacing 0.5 --unit mm --table t.csv")
    assert pd.read_csv("t.csv").loc[1, ["hausdorff95", "length_unit"]].tolist() == [2, "mm"]
