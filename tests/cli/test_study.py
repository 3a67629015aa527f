"""A folder is reviewed, measured, checked and compared from the command line."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import stats

import mfseg

RADII = {"a.tif": 12, "b.tif": 13, "c.tif": 18, "d.tif": 20}


def discs(radius):
    rows, columns = np.indices((128, 128)) % 64 - 31.5
    return (1 + (np.hypot(rows, columns) < radius)).astype(np.uint8)


@pytest.fixture(autouse=True)
def results(run):
    Path("in").mkdir()
    for name, radius in RADII.items():
        tifffile.imwrite(f"in/{name}", np.random.default_rng(radius).normal(80 * discs(radius), 8).astype(np.uint8))
    run("segment in -o out --shared --model brightness --n-iter 12 --burn-in 4 --spacing 0.5 --unit um")


def test_sizes_are_compared_between_groups_with_the_image_as_the_unit(run):
    run("measure out --class 2 --objects objects.csv")
    sizes = pd.read_csv("objects.csv").groupby("file")["diameter"].mean()
    areas = {name: np.sum(tifffile.imread(f"out/{name}") == 2) / 4 * 0.5**2 for name in RADII}
    assert (np.pi * sizes**2 / 4).to_dict() == pytest.approx(areas, rel=0.01)
    Path("g.csv").write_text("My study\n\nFile;Group\na;fine\nb.tif;fine\nc;coarse\nd;coarse\n")
    printed = run("groups out --by g.csv --measure mean_diameter --class 2 --plot plot.svg")
    assert f"p = {stats.ttest_ind(sizes[:2], sizes[2:], equal_var=False).pvalue:.2g}" in printed
    assert "<svg" in Path("plot.svg").read_text(encoding="utf-8")


def test_a_review_survives_a_move_and_teaching_spares_what_was_checked(run):
    tifffile.imwrite("mine.tif", discs(14))
    run("review out --accept a.tif --exclude d.tif")
    run("review out --correct b.tif --labels mine.tif")
    accepted = Path("out/a.tif").read_bytes()
    Path("moved").mkdir()
    for folder in ("in", "out"):
        shutil.move(folder, "moved")
    run("review moved/out --teach")
    study = mfseg.Study("moved/out")
    assert study.table().groupby("file")["review"].first().tolist() == [
        "accepted",
        "corrected",
        "unchecked",
        "excluded",
    ]
    assert np.array_equal(study.labels("b.tif"), discs(14)) and Path("moved/out/a.tif").read_bytes() == accepted


def test_a_spot_check_is_answered_in_a_sheet(run):
    run("points out -o spots -n 60")
    sheet = pd.read_csv("spots/answers.csv")
    places = map(mfseg.Study("out").spot_check().locate, range(len(sheet)))
    sheet["answer"] = [discs(RADII[name])[place] for name, place in places]
    sheet.to_csv("spots/answers.csv", index=False)
    run("check spots --table checked.csv")
    row = pd.read_csv("checked.csv").query("`class` == 2").iloc[0]
    assert row["share_low"] < np.mean([discs(radius) == 2 for radius in RADII.values()]) < row["share_high"]
