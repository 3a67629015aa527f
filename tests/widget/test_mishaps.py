"""Awkward layers and untimely actions. None may lose the user's work or lock the dock."""

import os
import subprocess
import sys

import dask.array as da
import napari
import numpy as np
import pytest
from driver import PATIENCE, Driver
from helpers import error, weave
from qtpy.QtCore import Qt

import mfseg
from mfseg.session import runs
from mfseg.widget.layers import planes
from mfseg.widget.workbench import Workbench

IMAGE, TRUTH = weave()


def test_no_image_and_a_bad_image(user):
    assert user.segment() is None
    assert "Open an image first" in user.status
    user.viewer.add_image(np.ones((64, 64)))
    assert user.segment() is None
    assert "constant" in user.status


def test_the_scale_range_follows_the_image(user):
    user.viewer.add_image(IMAGE[:40, :40])
    assert user.segment().data.shape == (40, 40)
    assert user.fields("Scale range")[-1].isChecked()
    user.set(scales=(1, 3))
    user.settle()
    assert user.run.result.settings.scales == (1, 2)
    user.work_on(user.viewer.add_image(IMAGE))
    assert user.fields("Scale range")[2].value == 3


def test_rgb_and_bands(user):
    colour = np.dstack([weave(seed=seed)[0] for seed in range(3)])
    expected = mfseg.segment(colour, channel_axis=-1).labels
    user.viewer.add_image(colour, rgb=True)
    assert np.array_equal(user.segment().data, expected)
    user.work_on(user.viewer.add_image(colour.transpose(2, 0, 1), rgb=False))
    user.pick(user.fields("Stack")[1], 0)
    assert np.array_equal(user.segment().data, [expected] * 3)


def test_a_stack_uses_the_plane_in_view_then_all_planes(user):
    truths = np.stack([np.roll(TRUTH, 10 * index, axis=1) for index in range(5)])
    stack = np.stack([weave(truth)[0] for truth in truths])
    user.viewer.add_image(stack, scale=(3, 1, 1), translate=(6, 0, 0))
    user.use_as("truth", user.viewer.add_labels(truths, scale=(3, 1, 1), translate=(6, 0, 0)))
    user.viewer.dims.set_current_step(0, 3)
    layer = user.segment()
    assert "plane in view (3) of a stack of 5" in user.status
    assert np.array_equal(layer.data[0], mfseg.segment(stack[3]).labels)
    assert layer.data_to_world((0, 0, 0)) == pytest.approx((15, 0, 0))
    assert user.score.error == error(layer.data[0], truths[3])
    user.pick(user.fields("Stack")[0], "each plane")
    user.settle()
    assert error(user.labels.data, truths) < 0.03


def test_a_stack_seen_along_another_axis(user):
    user.viewer.add_image(np.stack([IMAGE] * 6, axis=1))
    user.viewer.dims.order = (1, 0, 2)
    assert np.array_equal(user.segment().data[:, 0], mfseg.segment(IMAGE).labels)


def test_a_stack_seen_in_3d(user):
    user.viewer.add_image(np.stack([IMAGE] * 5))
    user.viewer.dims.ndisplay = 3
    user.redraw()
    assert user.fields("Stack")[0].value == "volume"
    user.pick(user.fields("Stack")[0], "plane")
    assert np.array_equal(user.segment().data[0], mfseg.segment(IMAGE).labels)
    assert "of a stack of 5" in user.status


def test_a_pyramid_is_read_at_a_level_that_fits(user, monkeypatch):
    monkeypatch.setattr(planes, "_PYRAMID_PIXELS", IMAGE.size)
    levels = [IMAGE.repeat(2, 0).repeat(2, 1), IMAGE, IMAGE[::2, ::2]]
    user.viewer.add_image([da.from_array(level) for level in levels], multiscale=True, scale=(0.5, 0.5))
    layer = user.segment()
    assert "pyramid level 1" in user.status
    assert np.array_equal(layer.data, mfseg.segment(IMAGE).labels)
    assert layer.data_to_world((1, 0)) == pytest.approx((1.25, 0.25))


def test_a_dask_stack_is_not_loaded_whole(user):
    read = set()

    def plane(block_id):
        read.add(block_id[0])
        return IMAGE[None]

    stack = da.map_blocks(plane, chunks=((1,) * 500, (128,), (160,)), meta=np.empty((0, 0, 0), np.uint8))
    user.viewer.add_image(stack, contrast_limits=(0, 255))
    assert error(user.segment().data[0], TRUTH) < 0.03
    assert len(read) <= 2


def test_every_output_lies_over_the_image(user):
    affine = [[1, 0.2, 5], [0, 1.5, -3], [0, 0, 1]]
    image = user.viewer.add_image(
        IMAGE, scale=(2, 3), translate=(10, -40), rotate=20, affine=affine, units=("mm", "mm")
    )
    for name in ("probability", "uncertainty"):
        user.bench.canvas.set_extra(name, True)
    user.bench.open_tab("Score")
    user.click("Paint 1")
    user.click("Draw truth")
    user.drawing("truth").data = TRUTH
    labels = user.segment().data
    assert len(user.viewer.layers) == 8
    for layer in user.viewer.layers:
        assert layer.data_to_world((7, 90)) == pytest.approx(image.data_to_world((7, 90)))
        assert layer.units == image.units
    assert user.cells(user.page("Classes").table)[0][1].endswith(f"{9 * (labels == 1).sum():,} mm²")


def test_layers_renamed_mid_run(user):
    image = user.viewer.add_image(IMAGE)
    user.start_long_run()
    layer = user.labels
    image.name, layer.name = "renamed", "mine now"
    user.stop()
    assert {"renamed", "mine now"} <= {layer.name for layer in user.viewer.layers}
    assert np.array_equal(user.labels.data, user.run.result.labels)
    user.set(n_iter=50, n_classes=3)
    user.settle()
    assert (len(user.viewer.layers), layer.data.max()) == (3, 2)


@pytest.mark.parametrize("victim", [0, 1], ids=["image", "labels"])
def test_a_layer_deleted_mid_run(user, victim):
    user.viewer.add_image(IMAGE)
    user.start_long_run()
    user.viewer.layers.pop(victim)
    user.settle()
    assert len(user.viewer.layers) == 1
    if victim:
        assert "labels were deleted" in user.status
        assert user.find("Segment").isEnabled()
    else:
        assert user.session.picture is None and not user.bench.board.offered


def test_a_users_layers_and_corrections_are_never_overwritten(user):
    user.viewer.add_image(IMAGE, name="a")
    mine = user.viewer.add_labels(np.full(IMAGE.shape, 7), name="a labels")
    corrected = user.segment()
    corrected.paint((20, 20), 9)
    user.set(n_classes=3)
    assert user.segment().data[20, 20] == 9
    assert (mine.data == 7).all()


def test_the_drawing_tools_work_on_a_result(user, real_viewer):
    user.viewer.add_image(IMAGE)
    layer = user.segment()
    layer.mode = "paint"
    user.drag_brush(layer, 5, (10, 10), (10, 60))
    assert layer.data[10, 30] == 5
    layer.mode = "polygon"
    for corner in ((80, 10), (120, 10), (120, 60)):
        user.drag_brush(layer, 6, corner, corner)
    layer._overlays["polygon"].add_polygon_to_labels(layer)  # what Enter does
    assert layer.data[112, 18] == 6


def test_the_dock_closed_mid_run(user, real_viewer):
    user.viewer.add_image(IMAGE)
    user.start_long_run()
    user.viewer.window.remove_dock_widget(user.bench)
    assert not user.session.is_busy
    assert error(user.viewer.layers[1].data, TRUTH) < 0.1


def test_the_viewer_closed_while_paused(qtbot, real_viewer):
    viewer = napari.Viewer()
    layer = viewer.add_image(IMAGE.copy())
    bench = Workbench(viewer)
    viewer.window.add_dock_widget(bench)
    user = Driver(viewer, bench, qtbot)
    user.start_long_run(is_held=False)
    user.click("Pause")
    viewer.close()
    user.wait(lambda: not bench.session.is_busy)
    assert np.array_equal(layer.data, IMAGE)


def test_a_double_click_is_one_run(user, monkeypatch):
    calls, segment_view = [], runs.segment_view
    monkeypatch.setattr(runs, "segment_view", lambda *a, **k: calls.append(1) or segment_view(*a, **k))
    user.viewer.add_image(IMAGE)
    user.click("Segment")
    user.qtbot.mouseClick(user.find("Segment"), Qt.MouseButton.LeftButton)
    user.settle()
    assert (len(calls), len(user.viewer.layers)) == (1, 2)


def test_a_truth_of_the_wrong_shape(user):
    user.viewer.add_image(IMAGE)
    user.segment()
    truth = user.viewer.add_labels(TRUTH[:50].copy(), name="<b>mine</b>")
    user.use_as("truth", truth)
    user.settle()
    summary = user.panel("Score").summary
    assert "“<b>mine</b>” has shape (50, 160)" in summary.text()
    assert summary.textFormat() == Qt.TextFormat.PlainText
    assert np.array_equal(truth.data, TRUTH[:50])


def test_an_error_in_the_worker(user, monkeypatch):
    user.viewer.add_image(IMAGE)
    before = user.segment().data.copy()

    def explode(*arguments):
        raise RuntimeError("boom")

    with monkeypatch.context() as patch:
        patch.setattr(runs, "iterate_prepared", explode)
        user.set(n_classes=3)
        user.settle()
    assert "RuntimeError: boom" in user.status
    assert np.array_equal(user.labels.data, before)
    assert user.segment().data.max() == 3


def test_numbas_workqueue_layer_with_wide_labels_on_screen():
    script = """
import numba, numpy as np
from qtpy.QtWidgets import QApplication
from mfseg.widget.launch import open_viewer
viewer, bench = open_viewer(None)
wide = viewer.add_labels(np.arange(512 * 512, dtype=np.int32).reshape(512, 512))
bench.session.change_settings(n_iter=100)
bench.session.segmenter.segment()
while bench.session.is_busy:
    wide.refresh()
    QApplication.processEvents()
print(numba.threading_layer(), bench.session.run.state.iteration)
viewer.close()
"""
    environment = {**os.environ, "NUMBA_THREADING_LAYER": "workqueue"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, timeout=PATIENCE
    )
    assert (done.returncode, done.stdout.split()) == (0, ["workqueue", "100"]), done.stderr
