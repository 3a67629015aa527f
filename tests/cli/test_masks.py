"""Every command reads other tools' masks under one meaning."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from helpers import annotations, square_roi, weave
from roifile import roiwrite

import mfseg


def cells(count):
    """Touching squares of 64 pixels, numbered from 1."""
    labels = np.zeros(weave()[0].shape, np.uint16)
    labels[8:16, : 8 * count] = np.repeat(np.arange(1, count + 1), 8)
    return labels


def test_one_option_settles_whether_a_few_values_are_objects(run):
    tifffile.imwrite("cells.tif", cells(7))
    tifffile.imwrite("binary.tif", np.minimum(cells(7), 1))
    for line in ("measure cells.tif", "score binary.tif cells.tif", "score cells.tif binary.tif"):
        assert "--instances" in run(line, 1)
    run("measure cells.tif --instances --table objects.csv --numbered numbered.tif")
    run("measure cells.tif --no-instances --table classes.csv")
    run("measure numbered.tif --table again.csv")
    assert [pd.read_csv(f"{name}.csv")["count"].tolist() for name in ("objects", "classes", "again")] == [
        [7],
        [1] * 7,
        [7],
    ]
    for line in ("score binary.tif cells.tif", "score cells.tif binary.tif"):
        run(f"{line} --instances --table scores.csv --overwrite")
        assert pd.read_csv("scores.csv")["dice"].tolist() == [1, 1]


def test_each_outline_is_one_object_of_its_class(run):
    document = annotations(("Tumor", 0), ("Tumor", 4), ("Stroma", 8), ("Stroma", 20))
    *features, last = document["features"]
    parts = [feature["geometry"]["coordinates"] for feature in (features[-1], last)]
    features[-1]["geometry"] = {"type": "MultiPolygon", "coordinates": parts}
    Path("a.geojson").write_text(json.dumps(features))
    run("measure a.tif a.geojson --objects all.csv")
    run("measure a.tif a.geojson --objects large.csv --min-size 20")
    assert pd.read_csv("all.csv")[["name", "area"]].values.tolist() == [["Stroma", 32], ["Tumor", 16], ["Tumor", 16]]
    assert pd.read_csv("large.csv")["name"].tolist() == ["Stroma"]


def test_a_numbered_object_is_filled_without_its_neighbour(run):
    labels = cells(2)
    labels[10:12, 2:4] = 0
    labels[13, 3] = 3
    tifffile.imwrite("cells.tif", labels)
    run("measure cells.tif --instances --fill-holes --objects objects.csv")
    assert pd.read_csv("objects.csv")["area"].tolist() == [63, 64, 1]


def test_classes_take_the_names_of_the_outlines_that_taught_them(run):
    rois = [square_roi(f"{name}-{at}", 4 * at + left) for name, left in (("CD8", 0), ("CD4", 60)) for at in range(8)]
    roiwrite("a_RoiSet.zip", rois)
    run("teach . . -o taught.json")
    run("segment a.tif --scribbles a_RoiSet.zip -o b.tif --save-classes fitted.json --n-iter 40")
    for name in ("taught.json", "fitted.json"):
        assert list(mfseg.load_classes(name).names) == ["CD4", "CD8"]
