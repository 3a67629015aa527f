"""Stacks as volumes."""

import csv

import nibabel
import numpy as np
import pytest
import tifffile
from helpers import error, grain, save_dicom
from qtpy.QtWidgets import QApplication

import mfseg
from mfseg.baselines.scenes import make_ball_layout
from mfseg.session.scoring import find_drawn_planes
from mfseg.widget import reader, samples
from mfseg.widget.layers import files
from mfseg.widget.layers.drawings import make_drawing_reader

TRUTH = make_ball_layout((48, 48, 56), 0.3)[::2]
VOLUME = np.where(TRUTH == 1, grain(TRUTH.shape, (0.8, 1.6, 1.6)), 2 * grain(TRUTH.shape, 0.4, 1)).astype(np.float32)
SPACING = (1.0, 0.5, 0.5)


def choose(user, scope):
    user.pick(user.fields("Stack")[0], scope)
    user.settle()
    return user.labels


@pytest.mark.usefixtures("real_viewer")
def test_the_sample_in_both_views(user):
    (image, options, _), (truth, truth_options, _) = samples.ball()
    user.viewer.add_image(image, **options)
    user.viewer.add_labels(truth, **truth_options)
    user.viewer.dims.ndisplay = 3
    user.start_long_run()
    layer = user.labels
    assert (layer.data.shape, layer.get_color(1)[3], layer.get_color(2)[3]) == (image.shape, 0, 1)
    assert user.viewer.screenshot(flash=False)[..., :3].any()  # napari can fail to draw labels in 3-D
    user.viewer.dims.ndisplay = 2
    user.stop()
    assert (user.labels, layer.get_color(1)[3]) == (layer, 1)
    assert user.score.error == error(layer.data, truth) < 0.06


def test_a_nifti_volume_is_measured_and_saved_over_its_input(user, dialogs, tmp_path):
    affine = np.diag([-0.5, 0.5, 1, 1])
    affine[:3, 3] = 10, -20, 30
    file = nibabel.Nifti1Image(VOLUME.T, affine)
    file.header.set_xyzt_units("mm")
    nibabel.save(file, path := tmp_path / "a.nii.gz")
    ((data, options, _),) = reader.image_reader(str(path))(str(path))
    image = user.viewer.add_image(data, **options)
    user.viewer.dims.order = (2, 0, 1)  # the view does not matter
    layer = choose(user, "volume")
    expected = mfseg.segment(data, spacing=SPACING)
    assert np.array_equal(layer.data, expected.labels)
    assert layer.data_to_world((3, 4, 5)) == pytest.approx(image.data_to_world((3, 4, 5)))
    assert user.page("Classes").table.cells.headings[1] == "Volume"
    assert user.cells(user.page("Classes").table)[0][1].endswith("mm³")
    for name, file in (("Labels", "l"), ("Probabilities", "p.nrrd"), ("Class table", "t"), ("Report", "r")):
        dialogs(f"{name}…", tmp_path / file)
        assert user.status.startswith("Saved")
    saved = nibabel.load(tmp_path / "l.nii.gz")
    assert np.array_equal(saved.affine, affine)
    assert np.array_equal(np.asarray(saved.dataobj).T, layer.data)
    labels, options, kind = files.read_file(tmp_path / "l.nii.gz")
    assert (kind, np.array_equal(labels, layer.data)) == ("labels", True)
    assert user.viewer.add_labels(labels, **options).data_to_world((3, 4, 5)) == layer.data_to_world((3, 4, 5))
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as table:
        assert [float(row["area"]) for row in csv.DictReader(table)] == pytest.approx(expected.area / 4)
    user.click("Copy Python call")
    exec(QApplication.clipboard().text(), scope := {"image": data})
    assert np.array_equal(scope["result"].labels, layer.data)
    user.page("Texture")
    user.click("Labels of each scale")
    user.settle()
    coarse = next(other for other in user.viewer.layers if "labels at" in other.name)
    assert np.multiply(coarse.data.shape, coarse.scale) == pytest.approx(np.multiply(data.shape, image.scale), rel=0.2)


def test_strokes_in_any_orientation_teach_and_a_few_planes_of_truth_score(user):
    user.viewer.add_image(VOLUME, scale=SPACING)
    choose(user, "volume")
    user.stroke(2, [(12, 24, 28)])
    user.viewer.dims.order = (1, 0, 2)
    strokes = user.stroke(1, [(12, 2, 8), (12, 45, 46)]).data
    user.settle()
    assert len(np.unique(np.nonzero(strokes == 1)[0])) > 4
    labels = user.segment().data
    assert np.array_equal(labels, mfseg.segment(VOLUME, spacing=SPACING, scribbles=strokes).labels)
    assert (labels == TRUTH).mean() > 0.88
    user.click("Where next?")
    user.settle()
    assert "on plane" in user.panel("Paint").hint.text()

    seen = np.zeros(TRUTH.shape, bool)
    seen[10], seen[:, 20] = True, True
    user.use_as("truth", user.viewer.add_labels((seen & (TRUTH == 2)).astype(np.uint8), scale=SPACING))
    user.settle()
    assert user.score.error == pytest.approx(error(labels, TRUTH * seen))
    assert find_drawn_planes(TRUTH == 2) is None


def test_a_folder_of_volumes_takes_the_spacing_that_the_user_set(user, dialogs, tmp_path):
    (folder := tmp_path / "in").mkdir()
    for name, volume in (("a.npy", VOLUME), ("b.npy", VOLUME[::-1])):
        np.save(folder / name, volume)
    user.viewer.open(folder / "a.npy")[0].scale = SPACING
    choose(user, "volume")
    expected = mfseg.segment(VOLUME[::-1], spacing=SPACING, classes=user.run.classes)
    assert "2 segmented" in dialogs("Apply to folder…", folder)
    assert np.array_equal(mfseg.read_image(tmp_path / "in_labels/b.tif"), expected.labels)


def test_saved_work_remembers_the_volume(user, dialogs, open_work, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME, photometric="minisblack")
    user.viewer.open(tmp_path / "a.tif", plugin="napari", scale=SPACING)
    labels = choose(user, "volume").data.copy()
    dialogs("Save…", tmp_path / "work.json")
    user.viewer.layers.clear()
    open_work(tmp_path / "work.json")
    assert user.fields("Stack")[0].value == "volume"
    assert np.array_equal(user.labels.data, labels)


def test_time_is_never_depth(user):
    user.viewer.add_image(VOLUME, axis_labels=("t", "y", "x"))
    user.redraw()
    assert list(user.fields("Stack")[0].items) == ["plane", "each plane"]
    user.viewer.layers.clear()
    series = np.stack([VOLUME[::-1], VOLUME], axis=1)
    user.viewer.add_image(series, axis_labels=("z", "t", "y", "x"), scale=(1, 1, 0.5, 0.5))
    user.viewer.dims.set_current_step(1, 1)
    layer = choose(user, "volume")
    assert np.array_equal(layer.data[:, 0], mfseg.segment(VOLUME, spacing=SPACING).labels)
    assert layer.translate[1] == 1


def test_a_volume_with_channels_and_a_region(user):
    both = np.stack([VOLUME, grain(TRUTH.shape, 1, 5)], axis=1)
    user.viewer.add_image(both, axis_labels=("z", "c", "y", "x"), scale=(2, 1, 1, 1))
    user.use_as("region", user.viewer.add_shapes([np.array([[-0.5, -0.5], [39.5, 55.5]])]))
    mask = np.indices(TRUTH.shape)[1] < 40
    expected = mfseg.segment(both, spacing=(2, 1, 1), channel_axis=1, mask=mask).labels
    assert np.array_equal(choose(user, "volume").data[:, 1], expected)
    user.viewer.dims.ndisplay = 3
    user.settle()
    assert user.viewer.dims.displayed == (0, 2, 3)


def test_drawings_on_other_grids_and_planes(user):
    user.viewer.add_image(VOLUME)
    plane = user.session.picture.source.make_view(True, None)
    coarse = user.viewer.add_labels(TRUTH[::2, ::2, ::2], scale=(2, 2, 2), translate=(0.5,) * 3)
    assert np.array_equal(make_drawing_reader(coarse, plane, user.viewer).read()[1::2, ::2, 1::2], coarse.data)
    square = np.array([[1.5, 7, 9.5], [1.5, 7, 19.5], [5.5, 7, 19.5], [5.5, 7, 9.5]])
    drawn = make_drawing_reader(user.viewer.add_shapes([square], shape_type="polygon"), plane, user.viewer).read()
    assert drawn[2:6, 7, 10:20].sum() == drawn.sum() == 40


def test_a_folder_of_dicom_slices_opens_as_one_stack(user, dialogs, tmp_path):
    place = {"SeriesInstanceUID": "1.2.4", "ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "PixelSpacing": [0.5, 0.5]}
    for z in range(4):
        save_dicom(tmp_path / f"{9 - z}.dcm", TRUTH[z + 8], ImagePositionPatient=[0, 0, 3 * z], **place)
    dialogs(user.bench.main.make_open_menu().actions()[2].trigger, tmp_path)
    (layer,) = user.viewer.layers
    assert np.array_equal(layer.data, TRUTH[8:12])
    assert layer.scale.tolist() == [3, 0.5, 0.5]
