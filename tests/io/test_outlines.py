import base64
import gzip
import io
import json
import uuid
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio.features
import shapely
import tifffile
from helpers import annotations, blobs, square_roi
from PIL import Image
from roifile import ImagejRoi, roiread, roiwrite

import mfseg
from mfseg.measure.outlines import trace

IMAGEJ = Path(__file__).parent / "imagej"
LABELS = (blobs((96, 80), 4) * (blobs((96, 80), 3, seed=1) == 1)).astype(np.uint8)
LABELS[20:40, 20:40], LABELS[25:35, 25:35], LABELS[28:31, 28:31] = 1, 0, 2  # an island in a hole


def save_stack(path, axes, shape):
    tifffile.imwrite(path, np.zeros((*shape, 32, 32), np.uint8), imagej=True, metadata={"axes": axes + "YX"})
    return path


def painted_planes(labels):
    return np.argwhere(labels.any(axis=(-2, -1))).tolist()


def test_gdal_paints_our_polygons_back_to_the_labels(tmp_path):
    mfseg.save_outlines(LABELS, tmp_path / "a.geojson")
    features = json.loads((tmp_path / "a.geojson").read_text(encoding="utf-8"))["features"]
    shapes = [(feature["geometry"], feature["properties"]["measurements"]["class"]) for feature in features]
    assert np.array_equal(rasterio.features.rasterize(shapes, LABELS.shape), LABELS)
    assert {feature["properties"]["classification"]["name"] for feature in features} == {"Class 1", "Class 2"}


@pytest.mark.parametrize("density", [0.3, 0.6, 0.9])
def test_any_mask_is_traced_to_a_valid_polygon(density):
    for mask in np.random.default_rng(0).random((20, 9, 13)) < density:
        polygon = trace(mask, top=3, left=5)
        y, x = np.nonzero(mask)
        assert polygon.is_valid
        assert polygon.equals(shapely.union_all(shapely.box(x + 5, y + 3, x + 6, y + 4)))


@pytest.mark.parametrize("name", ["a.geojson", "a.zip"])
def test_outlines_come_back_with_their_holes_and_are_not_overwritten(tmp_path, name):
    mfseg.save_outlines(LABELS, tmp_path / name)
    assert np.array_equal(mfseg.load_outlines(tmp_path / name, LABELS), LABELS)
    with pytest.raises((ValueError, FileExistsError), match="exists"):
        mfseg.save_outlines(LABELS, tmp_path / name)


def test_curved_rois_cover_the_pixels_that_imagej_fills():
    """A spline, two rounded rectangles, an oval, a polygon, an ellipse, a turned rectangle and a composite."""
    labels = mfseg.load_outlines(IMAGEJ / "shapes.zip", IMAGEJ / "masks.tif")
    wrong = (labels != tifffile.imread(IMAGEJ / "masks.tif")).sum(axis=(1, 2))
    assert wrong[0] < 10  # of 7498; ImageJ draws a spline with fewer segments
    assert not wrong[1:].any()


def test_cellposes_rois_cover_its_masks(tmp_path):
    border = [(2, 2), (2, 3), (2, 4), (3, 5), (4, 5), (5, 4), (5, 3), (4, 2), (3, 2)]
    roiwrite(tmp_path / "a_rois.zip", [ImagejRoi.frompoints(border)])
    inside = {(3, 3), (3, 4), (4, 3), (4, 4)}
    labels = mfseg.load_outlines(tmp_path / "a_rois.zip", (8, 8))
    assert set(map(tuple, np.argwhere(labels.T).tolist())) == inside | set(border)


@pytest.mark.parametrize(
    ("axes", "shape", "place", "expected"),
    [
        ("TZ", (3, 2), {"z_position": 2, "t_position": 3}, [[2, 1]]),
        ("TZ", (3, 2), {"t_position": 2}, [[1, 0], [1, 1]]),
        ("T", (2,), {}, [[0], [1]]),
        ("T", (3,), {"position": 3}, [[2]]),
        ("T", (3,), {"name": "0002-0010-0010"}, [[1]]),
        ("C", (3,), {"position": 2}, [[]]),
        ("ZC", (2, 3), {"c_position": 3}, [[0], [1]]),
        ("ZC", (4, 3), {"position": 5}, [[1]]),
        ("TZC", (2, 3, 2), {"position": 10}, [[1, 1]]),
    ],
)
def test_a_roi_lies_where_imagej_shows_it(tmp_path, axes, shape, place, expected):
    square_roi(**{"name": "cell", **place}).tofile(tmp_path / "a.roi")
    assert (
        painted_planes(mfseg.load_outlines(tmp_path / "a.roi", save_stack(tmp_path / "a.tif", axes, shape))) == expected
    )


@pytest.mark.parametrize(
    ("axes", "place"), [("T", {"z_position": 2}), ("Z", {"t_position": 2}), ("Z", {"position": 4})]
)
def test_time_is_never_read_as_depth(tmp_path, axes, place):
    square_roi("cell", **place).tofile(tmp_path / "a.roi")
    with pytest.raises(ValueError, match=r"a\.roi.*the image has"):
        mfseg.load_outlines(tmp_path / "a.roi", save_stack(tmp_path / "a.tif", axes, (3,)))


@pytest.mark.parametrize(("axes", "index", "z", "t"), [("T", [2], 0, 2), ("Z", [2], 2, 0), ("TZ", [2, 1], 1, 2)])
def test_time_is_never_written_as_depth(tmp_path, axes, index, z, t):
    image = save_stack(tmp_path / "a.tif", axes, (3, 2)[: len(axes)])
    labels = tifffile.imread(image)
    labels[(*index, slice(4, 9), slice(4, 9))] = 1
    for name in ("a.geojson", "a.zip"):
        mfseg.save_outlines(labels, tmp_path / name, like=image)
        assert np.array_equal(mfseg.load_outlines(tmp_path / name, image), labels)
    (feature,) = json.loads((tmp_path / "a.geojson").read_text())["features"]
    (roi,) = roiread(tmp_path / "a.zip")
    assert feature["geometry"]["plane"] == {"c": -1, "z": z, "t": t}
    assert (roi.z_position, roi.t_position) == (z + 1, t + 1)


def test_version_1_stored_any_plane_as_depth(tmp_path):
    document = annotations(("Tumor", 2)) | {"mfseg": {"format": "mfseg-outlines", "version": 1, "in_pixels": True}}
    document["features"][0]["geometry"]["plane"] = {"c": -1, "z": 5, "t": 0}
    (tmp_path / "a.geojson").write_text(json.dumps(document))
    labels = mfseg.load_outlines(tmp_path / "a.geojson", save_stack(tmp_path / "a.tif", "TZ", (3, 2)))
    assert painted_planes(labels) == [[2, 1]]


@pytest.mark.parametrize(
    ("names", "given", "expected"),
    [
        (["CD8", "CD4"], [], [2, 1]),
        (["Gleason 4", "Gleason 3", "Gleason 4-1"], [], [2, 1, 2]),
        (["Zone 1", "Zone 2", "Zone 1-1"], [], [1, 2, 1]),
        (["IL-6", "IL-8"], ["IL-8", "IL-6"], [2, 1]),
        (["tumor", "Stroma", "Tumor-1", "0012-0034"], [], [2, 1, 2, 3]),
        (["cell 1", "cell 2", "cell 5"], [], [1, 1, 1]),
        (["1", "2", "3"], [], [1, 1, 1]),
        ([f"fibre_{number}" for number in range(20)], [], [1] * 20),
        ([str(uuid.UUID(int=number**20)) for number in range(3)], [], [1, 1, 1]),
    ],
)
def test_the_names_of_rois_are_classes_unless_they_count_objects(tmp_path, names, given, expected):
    roiwrite(tmp_path / "a.zip", [square_roi(name, 4 * at) for at, name in enumerate(names)])
    assert mfseg.load_outlines(tmp_path / "a.zip", (8, 80), names=given)[1, : 4 * len(names) : 4].tolist() == expected


def test_names_that_may_or_may_not_count_objects_are_asked_about(tmp_path):
    roiwrite(tmp_path / "a.zip", [square_roi("Zone 1", 0), square_roi("Zone 2", 4)])
    with pytest.raises(ValueError, match="--instances"):
        mfseg.load_outlines(tmp_path / "a.zip", (8, 8))
    assert [mfseg.load_outlines(tmp_path / "a.zip", (8, 8), instances=way).max() for way in (True, False)] == [1, 2]


def test_work_in_qupath_renumbers_no_class(tmp_path):
    document = annotations(("tumour", 0), ("tumour", 4), ("stroma", 8), ("stroma", 12), ("stroma", 16), ("fat", 20))
    for feature, number in zip(document["features"], (1, 1, 2, 1), strict=False):  # the fourth was a tumour
        feature["properties"]["measurements"] = {"class": number, "Area": "NaN"}
    document["features"] += annotations((None, 24), ("Ignore*", 28))["features"]
    (tmp_path / "a.geojson").write_text(json.dumps(document))
    assert mfseg.load_outlines(tmp_path / "a.geojson", (8, 32))[1, ::4].tolist() == [1, 1, 2, 2, 2, 3, 4, 0]


def test_each_way_in_which_qupath_saves_objects(tmp_path):
    collection = annotations(("Tumor", 2))
    (feature,) = collection["features"]
    old = {"classification": {"name": "Tumor", "colorRGB": -3670016}, "isLocked": False, "measurements": []}
    documents = {
        "collection.json": collection,
        "list.GeoJSON": [feature],
        "feature.geojson": feature,
        "geometries.geojson": [feature["geometry"]],
        "old.json": [feature | {"id": "PathAnnotationObject", "properties": old}],
        "derived.json": [feature | {"properties": {"classification": {"names": ["Tumor", "Positive"]}}}],
        "tree.json": {"root": {"geometry": {}, "properties": {"objectType": "root", "childObjects": [feature]}}},
    }
    for name, document in documents.items():
        (tmp_path / name).write_text(json.dumps(document))
    (tmp_path / "a.geojson.gz").write_bytes(gzip.compress(json.dumps(collection).encode()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.geojson", json.dumps(collection))
    for path in tmp_path.iterdir():
        assert mfseg.load_outlines(path, (8, 8)).sum() == 16, path.name


@pytest.mark.parametrize(
    "document",
    [{}, 3, [[1, 2]], {"annotations": [{"segmentation": [[1, 1, 5, 1, 5, 5]]}]}, {"shapes": [{"points": []}]}],
)
def test_a_file_that_is_not_understood_is_no_empty_mask(tmp_path, document):
    (tmp_path / "a.json").write_text(json.dumps(document))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.shp", "")
    for name in ("a.json", "a.zip"):
        with pytest.raises(ValueError, match=f"Cannot use {name}"):
            mfseg.load_outlines(tmp_path / name, (8, 8))


def test_the_shapes_of_labelme(tmp_path):
    Image.fromarray(np.eye(3, dtype=bool)).save(picture := io.BytesIO(), "PNG")
    shapes = [
        {"label": "a", "points": [[30, 30], [0, 0]], "shape_type": "rectangle"},
        {"label": "_background_", "points": [[5, 5], [15, 5], [15, 15], [5, 15]]},
        {"label": "b", "points": [[50, 50], [50, 60]], "shape_type": "circle", "group_id": None},
        {"label": "c", "points": [[2, 50], [4, 52]], "shape_type": "mask"},
    ]
    shapes[-1]["mask"] = base64.b64encode(picture.getvalue()).decode()
    (tmp_path / "a.json").write_text(json.dumps({"shapes": shapes, "imageHeight": 64, "imageWidth": 70}))
    labels = mfseg.load_outlines(tmp_path / "a.json", (64, 70))
    assert np.bincount(labels.ravel())[1:] == pytest.approx([800, 100 * np.pi, 3], abs=3)
    assert labels[51, 3] == 3
    with pytest.raises(ValueError, match=r"shape \(64, 70\)"):
        mfseg.load_outlines(tmp_path / "a.json", (70, 64))
