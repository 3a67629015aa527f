"""The commands on volumes."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from helpers import save_dicom

import mfseg
from mfseg.baselines.scenes import make_ball_layout
from mfseg.io.images import open_image
from mfseg.io.outputs import read_record

nibabel = pytest.importorskip("nibabel")

QUICK = "--n-iter 8 --burn-in 2"
TRUTH = make_ball_layout((48, 48, 48), 0.36)[::2]
TRUTH[:, :, 34:] = 1  # so that a mirror image differs
AFFINE = np.diag([0.5, 0.5, 1, 1])


def solid(seed=0):
    return (np.random.default_rng(seed).standard_normal(TRUTH.shape) + 1.5 * TRUTH).astype(np.float32)


def save_nifti(name, data, mirrored=False):
    affine = AFFINE.copy()
    if mirrored:
        data, affine[0, 0], affine[0, 3] = data[..., ::-1], -0.5, 0.5 * 47
    image = nibabel.Nifti1Image(np.ascontiguousarray(data.T), affine)
    image.header.set_xyzt_units("mm", "sec")
    image.to_filename(name)


def save_imagej(name, data, axes):
    metadata = {"axes": axes, "spacing": 1, "unit": "um"}
    tifffile.imwrite(name, data, imagej=True, resolution=(2, 2), metadata=metadata)


def rows_of(name):
    with Path(name).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def error(labels):
    return mfseg.score(labels, TRUTH).error


def test_a_nifti_volume_gets_labels_that_lie_over_it(run):
    save_nifti("v.nii.gz", solid())
    printed = run(f"segment v.nii.gz --volume {QUICK} --table t.csv --report r.html --local-maps m.nii.gz")
    labels = nibabel.load("v_labels.nii.gz")
    np.testing.assert_allclose(labels.affine, AFFINE)
    assert error(np.asarray(labels.dataobj).T) < 0.06
    assert sum(float(row["area"]) for row in rows_of("t.csv")) == pytest.approx(24**3)
    assert "Volume, mm³" in printed and "z = 12" in Path("r.html").read_text(encoding="utf-8")
    assert mfseg.read_image("m_c2.nii.gz").shape == TRUTH.shape


def test_spacing_overrules_the_file(run):
    tifffile.imwrite("v.tif", solid())
    run(f"segment v.tif --spacing 4 2 2 --unit um -o out.tif {QUICK}")
    geometry = open_image(Path("out.tif")).geometry
    assert (geometry.spacing(3), geometry.unit) == ((4, 2, 2), "µm")
    assert "cubes" in run(f"segment v.tif --volume -o cubes.tif {QUICK}")
    assert "unit of length" in run("segment v.tif --spacing 4 2 2 --unit s", 1)
    assert "positive" in run("segment v.tif --spacing 0 2 2", 1)
    assert "one or the other" in run("segment v.tif --volume --stack", 1)


def test_time_is_never_depth(run):
    save_imagej("movie.tif", solid(), "TYX")
    assert "follow in time" in run("segment movie.tif --volume", 1)
    save_imagej("both.tif", np.stack([solid(0), solid(1)]), "TZYX")
    printed = run(f"segment both.tif --volume {QUICK} --report r.html")
    assert "Divided by" in printed and "2 volumes share" in printed
    first, second = tifffile.imread("both_labels.tif")
    assert max(error(first), error(second)) < 0.06 and np.mean(first == second) > 0.9


def test_masks_strokes_and_truth_are_turned_to_match(run):
    strokes = np.zeros_like(TRUTH)
    strokes[12, ::4] = 3 - TRUTH[12, ::4]
    inside = np.broadcast_to(np.arange(48) < 40, TRUTH.shape)
    save_nifti("v.nii", solid())
    for name, data in (("strokes", strokes), ("inside", inside.astype(np.uint8)), ("truth", TRUTH)):
        save_nifti(f"{name}.nii", data, mirrored=True)
    run(f"segment v.nii --volume --mask inside.nii --scribbles strokes.nii -o out.nii {QUICK}")
    labels = mfseg.read_image("out.nii")
    np.testing.assert_array_equal(labels > 0, inside)
    assert (labels == strokes)[(strokes > 0) & inside].all()

    run("teach v.nii strokes.nii --volume -o taught.json")
    run(f"segment v.nii --volume --classes taught.json -o taught.nii {QUICK}")
    assert np.mean(mfseg.read_image("taught.nii") == 3 - TRUTH) > 0.9
    save_nifti("exact.nii", TRUTH)
    assert " 0.00%" in run("score exact.nii truth.nii --volume")


def test_a_folder_of_volumes_shares_classes_and_resumes(run):
    Path("in").mkdir()
    save_nifti("in/a.nii.gz", solid(0))
    save_imagej("in/b.tif", solid(1), "ZYX")
    assert "2 segmented" in run(f"segment in --volume --shared -o out {QUICK}")
    first, second = mfseg.read_image("out/a.nii.gz"), mfseg.read_image("out/b.tif")
    assert error(first) < 0.06 and np.mean(first == second) > 0.9
    assert "2 already done" in run(f"segment in --volume --shared -o out {QUICK} --report r.html")
    assert Path("r.html").read_text(encoding="utf-8").count("<img") == 2 + 12  # thumbnails, and sections
    assert "other classes or settings" in run(f"segment in --spacing 1 1 1 --shared -o out {QUICK}", 1)


def test_a_volume_goes_to_zarr_in_tiles(run):
    save_imagej("v.tif", np.tile(solid(), (2, 2, 2)), "ZYX")
    run(f"segment v.tif --volume -o out.zarr --tile-size 64 --division level {QUICK}")
    labels = zarr.open_array("out.zarr/0", mode="r")
    assert labels.chunks == (32, 64, 64) and mfseg.score(labels[:], np.tile(TRUTH, (2, 2, 2))).error < 0.06
    assert open_image(Path("out.zarr")).geometry.spacing(3) == (1, 0.5, 0.5)
    for row in read_record(Path("out.zarr"))["table"]:
        assert row["area_low"] < row["area"] < row["area_high"] and row["area_unit"] == "µm³"


def test_a_folder_of_dicom_slices_is_one_volume(run):
    Path("scans/ct").mkdir(parents=True)
    place = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "PixelSpacing": [0.5, 0.5], "SeriesInstanceUID": "1.2"}
    for depth, plane in enumerate((1000 + 100 * solid()).astype(np.uint16)):
        save_dicom(f"scans/ct/{depth * 7 % 24}", plane, ImagePositionPatient=[0, 0, depth], **place)
    run(f"segment scans/ct --volume {QUICK}")
    assert error(mfseg.read_image("scans/ct_labels.nrrd")) < 0.06
    assert open_image(Path("scans/ct_labels.nrrd")).geometry.spacing(3) == (1, 0.5, 0.5)
    Path("scans/ct_labels.nrrd").unlink()
    assert "1 segmented" in run(f"segment scans --volume {QUICK}")
    Path("scans/ct/14").unlink()
    assert "missing" in run("segment scans/ct --volume", 1)


def test_suggestions_for_a_volume(run):
    save_imagej("v.tif", solid(), "ZYX")
    assert "--volume" in run("suggest v.tif", 1)
    run("suggest v.tif --volume -o ideas")
    assert error(tifffile.imread("ideas/suggestion_1.tif")) < 0.06
