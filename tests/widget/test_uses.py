"""The three things that the widget is for, and its exports."""

import csv
from importlib import import_module
from pathlib import Path

import numpy as np
import pydicom
import pytest
import tifffile
from helpers import save_dicom, walk, weave
from npe2 import PluginManifest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QAbstractSpinBox, QApplication, QCheckBox, QComboBox, QFileDialog, QPushButton

import mfseg
from mfseg.api.images import Image
from mfseg.session import runs
from mfseg.widget import reader, samples
from mfseg.widget.layers import files
from mfseg.widget.panels.export import EXPORTS

IMAGE, TRUTH = weave()


def test_every_manifest_command_resolves():
    commands = PluginManifest.from_file(Path(__file__).parents[2] / "napari.yaml").contributions.commands
    assert len(commands) == 7
    for module, name in (command.python_name.split(":") for command in commands):
        assert callable(getattr(import_module(module), name))


@pytest.mark.parametrize(
    ("sample", "n_classes"), [(samples.two_classes, 2), (samples.three_classes, 3), (samples.mosaic, 3)]
)
def test_open_a_sample_and_click_segment(user, sample, n_classes):
    (image, options, _), (truth, truth_options, _) = sample()
    user.viewer.add_image(image, **options)
    user.viewer.add_labels(truth, **truth_options)
    user.set(n_classes=n_classes)
    layer = user.segment()
    expected = mfseg.segment(image, n_classes)
    score = mfseg.score(layer.data, truth)
    assert np.array_equal(layer.data, expected.labels)
    assert score.dice.min() > 0.88
    assert f"Mean Dice {score.mean_dice:.3f}" in user.panel("Score").headline.text()
    for cells, area, c2, holds in zip(
        user.cells(user.page("Classes").table), expected.area, expected.c2, expected.scaling_holds, strict=True
    ):
        assert cells[1].endswith(f"{area:,} px²")
        assert cells[3].startswith(f"{c2:.3f}\n" if holds else f"{c2:.3f}*")
    assert all(f"{note[-20:]}" in user.page("Scaling").verdicts.text() for note in expected.notes)


def test_tweaks_rerun_live_into_the_same_layer(user, monkeypatch):
    image = walk()[0]
    user.viewer.add_image(image)
    layer = user.segment()
    monkeypatch.setattr(Image, "prepare", None)  # the prepared picture must be reused
    iterations, auto = user.fields("Iterations")
    n_iter = user.run.done
    assert (iterations.value(), auto.isChecked()) == (n_iter, True)
    for label, value in (("Iterations", n_iter), ("Classes (K)", 3), ("Chains", 2)):  # the first is as Auto shows it
        field = user.fields(label)[0]
        field.selectAll()
        user.qtbot.keyClicks(field, str(value))
        user.qtbot.keyClick(field, Qt.Key.Key_Return)
    user.pick(user.fields("Model")[0], "leaders")
    user.pick(user.fields("Scale range")[2], 2)
    user.settle()
    expected = mfseg.segment(image, 3, model="leaders", n_chains=2, n_iter=n_iter, scales=(1, 2))
    assert len(user.viewer.layers) == 2
    assert user.run.request.settings == mfseg.Settings(3, "leaders", (1, 2), n_iter=n_iter, n_chains=2)
    assert np.array_equal(layer.data, expected.labels)
    assert user.fields("Scale range")[2].currentText() == "8 px"
    assert expected.convergence in user.page("Classes").verdict.text()

    user.click("Keep a copy")
    user.click("Update live")
    user.click("Reset to defaults")
    user.settle()
    assert (user.session.settings, len(user.viewer.layers)) == (mfseg.Settings(), 3)
    assert user.segment().data.max() == 2
    assert np.array_equal(user.viewer.layers[-1].data, expected.labels)


@pytest.mark.parametrize("meanwhile", ["nothing", "hidden truth", "drawing", "another choice"])
def test_a_result_is_selected_unless_the_user_is_elsewhere(user, real_viewer, meanwhile):
    layers = user.viewer.layers
    image, other = user.viewer.add_image(IMAGE), user.viewer.add_image(IMAGE)
    layers.selection.active = image
    if meanwhile in ("drawing", "hidden truth"):
        user.click("Draw truth")
        user.drawing("truth").visible = meanwhile == "drawing"
    user.start_long_run()
    if meanwhile == "another choice":
        layers.selection.active = other
    user.stop()
    expected = {"drawing": user.drawing("truth"), "another choice": other}.get(meanwhile, user.labels)
    window = user.viewer.window._qt_viewer
    assert list(layers.selection) == [expected]
    assert window.controls.currentWidget().layer == expected
    assert [index.data() for index in window.layers.selectedIndexes()] == [expected.name]


def test_nothing_moves_when_a_message_changes(user, real_viewer):
    user.viewer.add_image(IMAGE)
    user.segment()
    user.redraw()
    parts = user.find("Segment"), user.bench.tabs, user.find("Paint 2"), user.bench.board
    before = [part.mapToGlobal(QPoint()) for part in parts]
    user.start_long_run()
    user.stop()
    user.session.warn("A long message. " * 12)
    user.redraw()
    assert [part.mapToGlobal(QPoint()) for part in parts] == before


def test_pause_resume_stop_and_run_longer(user, monkeypatch):
    user.viewer.add_image(IMAGE)
    user.start_long_run(is_held=False)
    user.click("Pause")
    assert user.session.segmenter.is_paused
    user.click("Pause")
    user.wait(lambda: user.run.done > 30)
    user.stop()
    done = user.run.state.iteration
    assert f"Stopped at iteration {done}" in user.status
    assert np.array_equal(user.labels.data, mfseg.segment(IMAGE, n_iter=done).labels)

    user.set(n_iter=70)
    user.settle()
    monkeypatch.setattr(runs, "iterate_prepared", None)  # it must carry on, not start again
    user.click("Run longer")
    user.settle()
    assert np.array_equal(user.run.result.probabilities, mfseg.segment(IMAGE, n_iter=140).probabilities)


def test_paint_the_truth_and_watch_dice(user, real_viewer):
    user.viewer.add_image(IMAGE)
    labels = user.segment().data.copy()
    scores = user.panel("Score")
    user.bench.open_tab("Score")
    user.click("Draw truth")
    truth = user.drawing("truth")
    user.settle()
    assert "truth is empty" in scores.summary.text()

    for label, start, end, unpainted in ((1, (64, 50), (64, 130), "background"), (2, (10, 10), (10, 150), "ignore")):
        user.drag_brush(truth, label, start, end)
        user.settle()
        expected = mfseg.score(labels, truth.data, unlabelled=unpainted)
        assert (truth.data == label).sum() > 100
        lead = f"Dice of the object {expected.dice[1]:.3f}" if label == 1 else f"Mean Dice {expected.mean_dice:.3f}"
        assert scores.headline.text() == f"{lead}; {expected.error:.2%} of pixels wrong"
        assert ("background" in scores.summary.text()) == (unpainted == "background")
        rows = [[f"{dice:.3f}", f"{iou:.3f}"] for dice, iou in zip(expected.dice, expected.iou, strict=True)]
        assert [row[2:4] for row in user.cells(scores.table)] == rows[:: -1 if label == 1 else 1]
        assert truth.contour
        assert user.viewer.layers["IMAGE disagreement"].data.sum() == round(expected.error * expected.confusion.sum())
    truth.undo()
    user.settle()
    assert "background" in scores.summary.text()
    assert np.array_equal(user.segment().data, labels)


def test_shapes_as_truth_and_another_plugins_labels(user):
    user.viewer.add_image(IMAGE, scale=(2, 2))
    theirs = user.viewer.add_labels(TRUTH.astype(np.int32) * 500, scale=(2, 2))
    disc = np.array([[63.5, 71.5], [38.4, 38.4]]) * 2  # centre and radii, in world coordinates
    user.use_as("truth", user.viewer.add_shapes([disc], shape_type="ellipse"))
    user.use_as("labels", theirs)
    user.settle()
    assert user.score.dice.min() > 0.99


def test_scribbles_refine_and_a_region_restricts(user, real_viewer):
    user.viewer.add_image(IMAGE)
    inside = int(user.segment().data[64, 72])
    user.click("Paint 1")
    scribbles = user.drawing("scribbles")
    user.drag_brush(scribbles, 3 - inside, (64, 60), (64, 85))
    user.settle()
    assert user.labels.data[45, 72] == 3 - inside
    user.use_as("region", user.viewer.add_shapes([np.array([[-0.5, -0.5], [99.5, 139.5]])]))
    user.settle()
    mask = np.pad(np.ones((100, 140), bool), ((0, 28), (0, 20)))
    assert np.array_equal(user.labels.data, mfseg.segment(IMAGE, mask=mask, scribbles=scribbles.data).labels)


def test_the_truth_cannot_guide_a_run(user):
    user.viewer.add_image(IMAGE)
    user.click("Draw truth")
    assert [user.fields(label)[0].count() for label in ("Scribbles", "Region")] == [1, 1]
    mine = user.viewer.add_labels(TRUTH)
    user.use_as("truth", mine)
    user.use_as("scribbles", mine)
    assert user.segment() is None
    assert "must not guide" in user.status


def test_extra_layers_and_a_baseline(user):
    user.viewer.add_image(IMAGE, name="a")
    user.segment()
    user.page("Texture")
    for box in ("Probabilities", "Labels of each scale", "Uncertainty"):
        user.click(box)
    user.settle()
    layers, expected = user.viewer.layers, mfseg.segment(IMAGE)
    assert np.array_equal(layers["a probability 2"].data, expected.probabilities[1])
    assert np.array_equal(layers["a uncertainty"].data, expected.uncertainty)
    assert layers["a labels at 8 px"].data_to_world((0, 1)) == pytest.approx((3.5, 11.5))
    user.click("Uncertainty")
    user.settle()
    assert not layers["a uncertainty"].visible
    user.pick(user.fields("Other method")[0], "fseg")
    user.click("Run")
    user.settle()
    assert np.array_equal(user.drawing("labels").data, mfseg.segment_with_rival("fseg", IMAGE))
    assert not user.labels.visible
    layers.remove(user.drawing("labels"))
    user.settle()
    assert user.labels.visible


def test_exports(user, tmp_path, monkeypatch):
    collar = IMAGE * (np.indices(IMAGE.shape)[1] > 20)
    tags = [(33550, "d", 3, (30.0, 30.0, 0.0)), (42113, "s", 0, "0")]
    tifffile.imwrite(tmp_path / "geo.tif", collar, extratags=tags)
    data, options, _ = files.read_image(tmp_path / "geo.tif")
    user.viewer.add_image(data, **options)
    user.use_as("truth", user.viewer.add_labels(TRUTH))
    user.set(seed=3)
    labels = user.segment().data
    assert np.array_equal(labels == 0, collar == 0)

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda _, title, *rest: (str(tmp_path / title), ""))
    user.click("Map c1 and c2")
    user.settle()
    for name in EXPORTS:
        user.click(f"{name}…")
        user.settle()
        assert user.status.startswith("Saved")
    user.click("Labels…")  # the dialog never asked about the name with its suffix
    user.settle()
    assert "already exists" in user.status
    with tifffile.TiffFile(tmp_path / "Labels.tif") as tiff:
        assert np.array_equal(tiff.asarray(), labels)
        assert tiff.pages[0].tags.valueof(33550) == (30, 30, 0)
    assert tifffile.imread(tmp_path / "Probabilities.tif").shape == (2, *IMAGE.shape)
    for name, length in (("Class table", 2), ("Scores", 2), ("Sampler traces", user.run.done)):
        with (tmp_path / f"{name}.csv").open(encoding="utf-8-sig") as file:
            assert len(list(csv.DictReader(file))) == length

    user.click("Copy Python call")
    scope = {"image": mfseg.read_image(tmp_path / "geo.tif")}
    exec(QApplication.clipboard().text(), scope)
    assert np.array_equal(scope["result"].labels, labels)

    user.click("Reset to defaults")
    for name, button in (
        ("Settings", "Load settings…"),
        ("Classes", user.find("Apply saved classes…")),
    ):
        monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_, name=name: (str(tmp_path / f"{name}.json"), ""))
        user.click(button)
    user.settle()
    assert user.session.settings.seed == 3
    assert user.run.request.classes is user.session.classes is not None


def test_files_open_with_their_pixel_size_and_lazily_when_large(user, tmp_path, monkeypatch):
    save_dicom(tmp_path / "a.dcm", IMAGE, pydicom.uid.JPEG2000Lossless, PixelSpacing=[0.5, 0.25])
    ((data, options, _),) = reader.image_reader(str(tmp_path / "a.dcm"))(str(tmp_path / "a.dcm"))
    assert np.array_equal(data, IMAGE)
    assert (options["scale"], options["units"]) == ((0.5, 0.25), ("mm", "mm"))

    monkeypatch.setattr(files, "MAX_PIXELS", 100)
    bands = np.dstack([IMAGE, weave(seed=1)[0]])
    np.save(tmp_path / "bands.npy", bands)
    data, options, _ = files.read_image(tmp_path / "bands.npy")
    assert hasattr(data, "dask")
    user.viewer.add_image(data, **options)
    assert np.array_equal(user.segment().data[0], mfseg.segment(bands, channel_axis=-1).labels)


def test_the_dock_is_narrow_and_explains_itself(user, real_viewer):
    user.viewer.add_image(IMAGE, name="<b>" + "a long name " * 20)
    user.use_as("truth", user.viewer.add_labels(TRUTH))
    user.segment()
    for title, panel in user.bench.panels.items():
        user.bench.open_tab(title)
        user.settle()
        assert panel.parent().minimumSizeHint().width() <= 325, title
    controls = user.bench.findChildren((QPushButton, QCheckBox, QComboBox, QAbstractSpinBox))
    assert len(controls) > 35
    assert [control for control in controls if not control.toolTip()] == []
