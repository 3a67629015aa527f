import json

import numpy as np
import pytest
import rasterio.features
from helpers import blobs

import mfseg

LABELS = (blobs((96, 80), 4) * (blobs((96, 80), 3, seed=1) == 1)).astype(np.uint8)
LABELS[20:40, 20:40], LABELS[25:35, 25:35], LABELS[28:31, 28:31] = 1, 0, 2  # an island in a hole


def test_gdal_paints_our_polygons_back_to_the_labels(tmp_path):
    mfseg.save_outlines(LABELS, tmp_path / "a.geojson")
    features = json.loads((tmp_path / "a.geojson").read_text(encoding="utf-8"))["features"]
    shapes = [(one["geometry"], one["properties"]["measurements"]["class"]) for one in features]
    assert np.array_equal(rasterio.features.rasterize(shapes, LABELS.shape), LABELS)
    assert {one["properties"]["classification"]["name"] for one in features} == {"Class 1", "Class 2"}


@pytest.mark.parametrize("name", ["a.geojson", "a.zip"])
def test_outlines_come_back_with_their_holes_and_are_not_overwritten(tmp_path, name):
    mfseg.save_outlines(LABELS, tmp_path / name)
    assert np.array_equal(mfseg.load_outlines(tmp_path / name, LABELS), LABELS)
    with pytest.raises((ValueError, FileExistsError), match="exists"):
        mfseg.save_outlines(LABELS, tmp_path / name)
