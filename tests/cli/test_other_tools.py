"""Outputs that lie over their inputs in other programs, and masks that other programs made."""

import json
from pathlib import Path

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import pandas as pd
import pytest
import rasterio
import tifffile
from helpers import save_dicom
from PIL import Image
from rasterio.warp import transform

import mfseg

QUICK = "--model brightness --n-iter 8 --burn-in 2"
TRUTH = np.repeat(np.uint8([1, 2]), 32)[:, None].repeat(64, 1)
IMAGE = np.random.default_rng(0).normal(60 * TRUTH, 5).astype(np.uint8)
LPS = np.diag([-1, -1, 1, 1])


def save_map(name, pixels, crs="EPSG:32633", step=10, west=500_000, north=5e6):
    place = rasterio.Affine(step, 0, west, 0, -step, north)
    with rasterio.open(name, "w", "GTiff", 64, 64, 1, crs, place, pixels.dtype) as file:
        file.write(pixels, 1)


def test_labels_open_in_imagej_and_in_a_picture_viewer(run):
    tifffile.imwrite("b.tif", np.array([[IMAGE] * 3] * 2), imagej=True, metadata={"axes": "TZYX"})
    for name in "ab":
        run(f"segment {name}.tif {QUICK}")
        with tifffile.TiffFile(f"{name}_labels.tif") as file:
            assert not file.pages.first.is_tiled
            assert name == "a" or (file.imagej_metadata["frames"], file.imagej_metadata["slices"]) == (2, 3)
    run(f"segment a.tif -o out.png --colour #ff0000 --colour #00ff00 {QUICK}")
    labels = tifffile.imread("a_labels.tif")
    assert np.array_equal(Image.open("out.png").convert("RGB"), np.array([[255, 0, 0], [0, 255, 0]])[labels - 1])
    assert np.array_equal(mfseg.read_image("out.png"), labels)


def test_one_dicom_slice_places_its_labels_and_its_mask(run):
    place = {"ImageOrientationPatient": [0, 1, 0, 0, 0, -1], "ImagePositionPatient": [5, 6, 7]}
    save_dicom("b.dcm", IMAGE, PixelSpacing=[0.5, 0.25], SliceThickness=3, **place)
    inside = np.indices(IMAGE.shape)[0] >= 8
    rows_reversed = np.array([[0, 0, -3, 5], [0.25, 0, 0, 6], [0, 0.5, 0, 7 - 31.5], [0, 0, 0, 1]])
    nibabel.save(nibabel.Nifti1Image(inside[::-1].T[..., None].astype("u1"), LPS @ rows_reversed), "mask.nii")
    run(f"segment b.dcm --mask mask.nii {QUICK}")
    labels, header = nrrd.read("b_labels.nrrd", index_order="C")
    assert header["space origin"].tolist() == [5, 6, 7]
    assert header["space directions"] == pytest.approx(np.array([[0, 0.25, 0], [0, 0, -0.5], [-3, 0, 0]]))
    assert np.array_equal(labels[0] > 0, inside)


def test_a_sagittal_volume_keeps_its_steps_and_takes_a_mask_on_its_qform(run):
    sagittal = np.array([[0, 0, 2, -8], [-0.5, 0, 0, 16], [0, 0.5, 0, -16], [0, 0, 0, 1]])
    image = nibabel.Nifti1Image(np.dstack([IMAGE] * 6), sagittal + np.eye(4, k=3) * 9)
    image.set_qform(sagittal, "scanner")
    nibabel.save(image, "b.nii")
    nibabel.save(nibabel.Nifti1Image(np.ones(image.shape, "u1"), sagittal), "mask.nii")
    assert "holds no 0" in run(f"segment b.nii --volume --mask mask.nii -o out.zarr {QUICK}")
    pyramid = json.loads(Path("out.zarr/zarr.json").read_text())["attributes"]["ome"]["multiscales"][0]
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [2, 0.5, 0.5]


def test_a_folder_goes_into_subfolders_names_the_rest_and_resumes_past_its_report(run):
    Path("in/day").mkdir(parents=True)
    Path("in/notes.txt").write_text("")
    tifffile.imwrite("in/b.tif", IMAGE)
    with mrcfile.new("in/day/b.mrc", (IMAGE + 100).view("i1")) as file:  # unsigned, as before MRC2014
        file.header.dmin, file.header.dmax = 100, 255
    assert np.array_equal(mfseg.read_image("in/day/b.mrc"), IMAGE + 100)
    assert "tile size" in run("segment in -o out --tile-size 3", 1)
    assert not Path("out").exists()
    command = f"segment in -o out --report r.html {QUICK}"
    assert "subfolders: day" in run(command)
    first = Path("r.html").read_bytes()
    assert "1 segmented, 1 already done" in run(f"{command} -r")
    assert Path("r_earlier.html").read_bytes() == first
    rows, said = pd.read_csv("out/summary.csv"), run(f"{command} -r")
    assert "2 already done" in said and "notes.txt" in said
    assert pd.read_csv("out/summary.csv").equals(rows)
    assert rows.file.unique().tolist() == ["b.tif", "day/b.mrc"]
    assert mfseg.score(mrcfile.read("out/day/b.mrc"), TRUTH).error < 0.02


@pytest.mark.parametrize(("crs", "step", "north"), [("EPSG:3857", 5e4, 9e6), ("EPSG:4326", 0.5, 70)])
@pytest.mark.parametrize("output", ["out.tif", "out.zarr"])
def test_areas_on_a_map_are_those_on_the_ground(run, crs, step, north, output):
    save_map("b.tif", IMAGE, crs, step, 0, north)
    run(f"segment b.tif -o {output} --table t.csv {QUICK}")
    x, y = transform(crs, "EPSG:6933", [0, step] + [0] * 63, north - step * np.arange(65))  # an equal-area map
    by_row, labels = -np.diff(y) * (x[1] - x[0]), np.asarray(mfseg.read_image(output))
    rows = pd.read_csv("t.csv")
    assert rows.area.tolist() == pytest.approx([by_row @ (labels == k).sum(axis=1) for k in (1, 2)], rel=1e-4)
    assert rows.area_unit[0] == "m²" and "ground-areas" in rows.notices[0].split()


def test_a_mask_of_another_place_is_refused(run):
    save_map("b.tif", IMAGE)
    for place in ({"west": 500_320}, {"crs": "EPSG:32634"}, {"step": 20}):
        save_map("mask.tif", TRUTH - 1, **place)
        assert "does not lie on the image's grid" in run("segment b.tif --mask mask.tif", 1)
    save_map("mask.tif", TRUTH - 1)
    assert "0.00%" in run("score mask.tif mask.tif")


def test_no_data_counts_beside_a_png_and_in_hdf5(run):
    Image.fromarray(IMAGE).save("b.png")
    band = '<PAMRasterBand band="1"><NoDataValue>6.0E+01</NoDataValue></PAMRasterBand>'
    Path("b.png.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    with h5py.File("b.h5", "w") as file:
        file.create_dataset("image", data=IMAGE).attrs["_FillValue"] = np.uint8([60])
    for name in ("b.png", "b.h5"):
        assert np.array_equal(mfseg.read_image(name).mask, IMAGE == 60)


@pytest.mark.parametrize(("count", "axis"), [(2, 0), (3, 0), (4, 0), (4, -1), (5, -1)])
def test_a_channel_for_each_class(run, count, axis):
    truth = np.indices((64, 64))[0] * count // 64 + 1
    channels = np.stack([truth == value for value in range(1, count + 1)], axis).astype("u1")
    tifffile.imwrite("found.tif", truth.astype("u1"))
    if axis:
        np.save(name := "truth.npy", channels)
    else:
        tifffile.imwrite(name := "truth.tif", channels, imagej=True, metadata={"axes": "CYX"})
    run(f"score found.tif {name} --table t.csv")
    rows = pd.read_csv("t.csv")
    assert rows.true_class.tolist() == rows.matched_label.tolist() == list(range(1, count + 1))
    assert (rows.dice == 1).all()


def test_numbered_objects_and_an_empty_truth_are_read_alike_in_a_folder(run):
    cells = np.kron(np.arange(1, 101).reshape(10, 10), np.pad(np.ones((4, 4), int), 1)).astype("u2")
    for folder in ("found", "truth"):
        Path(folder).mkdir()
    for name, most in (("many", 100), ("few", 2), ("none", 0)):
        tifffile.imwrite(f"truth/{name}.tif", cells * (cells <= most))
        tifffile.imwrite(f"found/{name}.tif", ((cells > 0) & (cells <= most)).astype("u1"))
    assert "Mean of 3 files: error 0.00%, Dice 1.000" in run("score found truth")


def test_classes_counted_from_zero_teach_and_segment_alike(run):
    tifffile.imwrite("b.tif", IMAGE)
    tifffile.imwrite("mask.tif", TRUTH - 1)
    run("teach b.tif mask.tif --unlabelled background --features texture")
    run("segment b.tif --classes classes.json -o taught.tif --n-iter 35")
    run(f"segment b.tif --scribbles mask.tif --unlabelled background {QUICK}")
    assert all((tifffile.imread(name) == TRUTH).mean() > 0.97 for name in ("taught.tif", "b_labels.tif"))
    assert "--unlabelled background" in run(f"segment b.tif --scribbles mask.tif --overwrite {QUICK}")


def test_a_bad_window_is_refused_before_anything_is_written(run):
    assert "window" in run("segment a.tif --local-maps maps.tif --window 2", 1)
    assert [path.name for path in Path().iterdir()] == ["a.tif"]
