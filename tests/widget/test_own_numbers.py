"""What is shown and exported belongs to the image that is named beside it."""

import shutil

import numpy as np
import pandas as pd
import tifffile
from helpers import weave
from PIL import Image
from qtpy.QtGui import QShortcut

import mfseg

IMAGE, TRUTH = weave()
OTHER = weave(seed=1)[0][::-1, ::-1]


def opened(user, path, pixels=None):
    if pixels is not None:
        path.parent.mkdir(exist_ok=True)
        tifffile.imwrite(path, pixels)
    (layer,) = user.viewer.open(path)
    user.settle()
    return layer


def test_the_chosen_images_labels_are_exported(user, dialogs, tmp_path):
    first = opened(user, tmp_path / "a.tif", IMAGE)
    segmented = user.segment().data.copy()
    second = opened(user, tmp_path / "b.tif", OTHER)
    assert user.session.picture.source.layer == second and not user.bench.board.offered
    tifffile.imwrite(tmp_path / "b_labels.tif", (3 - TRUTH).astype(np.uint8))
    user.viewer.open(tmp_path / "b_labels.tif", layer_type="labels")
    user.settle()
    theirs = user.drawing("labels")
    theirs.paint((5, 5), 3)
    dialogs("Labels…", tmp_path / "out_b.tif")
    assert np.array_equal(tifffile.imread(tmp_path / "out_b.tif"), theirs.data)
    user.work_on(first)
    user.settle()
    assert user.bench.board.subject.text() == "a"
    dialogs("Labels…", tmp_path / "out_a.tif")
    assert np.array_equal(tifffile.imread(tmp_path / "out_a.tif"), segmented)
    user.viewer.layers.clear()
    user.settle()
    assert not user.bench.board.offered


def test_labels_and_scribbles_follow_a_new_scale(user):
    image = user.viewer.add_image(np.stack([IMAGE, IMAGE]))
    user.stroke(1, [(0, 10, 20), (0, 115, 140)])
    scribbles = user.stroke(2, [(0, 55, 60), (0, 75, 85)])
    user.settle()
    image.scale = (1, 0.005, 0.005)
    user.settle()
    assert user.labels.scale[-2:].tolist() == scribbles.scale[-2:].tolist() == [0.005, 0.005]
    user.viewer.dims.set_point(0, 1)
    user.segment()
    assert (user.run.result.labels == TRUTH).mean() > 0.9
    assert len(user.run.inputs) == 2


def test_a_typed_pixel_size_reaches_the_table(user, dialogs, tmp_path):
    user.viewer.add_image(IMAGE)
    user.segment()
    user.type(user.fields("Pixel size")[0], "0,5")
    dialogs("Class table…", tmp_path / "t.csv")
    table = pd.read_csv(tmp_path / "t.csv")
    assert (table["area"].sum(), set(table["area_unit"])) == (IMAGE.size / 4, {"µm²"})


def test_namesakes_get_their_own_scribbles_in_any_order(user, dialogs, open_work, tmp_path):
    (tmp_path / "old").mkdir()
    for index in range(3):
        opened(user, tmp_path / f"old/{index}/a.tif", weave(seed=index)[0])
        user.stroke(1, [(10, 20 + 40 * index)])
        user.settle()
    dialogs("Save…", tmp_path / "work.json")
    user.viewer.layers.clear()
    user.settle()
    shutil.move(tmp_path / "old", tmp_path / "new")
    open_work(tmp_path / "work.json")
    for index in (2, 0, 1):
        scribbles = user.drawing("scribbles", opened(user, tmp_path / f"new/{index}/a.tif"))
        assert scribbles.data[10, [20, 60, 100]].tolist() == np.eye(3)[index].tolist()


def test_bands_that_come_last_are_not_shown_as_a_sliver(user, dialogs, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.dstack([IMAGE] * 13), photometric="minisblack", planarconfig="contig")
    user.viewer.open(tmp_path / "a.tif", plugin="napari")
    user.settle()
    assert [user.viewer.dims.nsteps[axis] for axis in user.viewer.dims.displayed] == list(IMAGE.shape)
    user.segment()
    assert user.run.result.labels.shape == IMAGE.shape


def test_a_png_mask_is_scored_as_one_object(user, dialogs, tmp_path):
    user.viewer.add_image(IMAGE)
    labels = user.segment().data
    Image.fromarray(((TRUTH == 2) * 255).astype(np.uint8)).save(tmp_path / "mask.png")
    assert "is now the truth" in dialogs("Open mask…", tmp_path / "mask.png")
    assert user.drawing("truth").contour > 0
    assert f"{mfseg.score(labels, TRUTH).dice[1]:.3f}" in user.panel("Score").headline.text()


def test_the_brush_leaves_no_box_to_see_or_to_crash_on(user, real_viewer):
    user.viewer.add_image(IMAGE)
    user.click("Paint 1")
    user.viewer.mouse_over_canvas = True
    outline = user.viewer.canvas.overlays["_brush_circle"]
    outline.visible, outline.position = True, (100, 100)  # as a real pointer does
    canvas = user.viewer.window._qt_viewer.canvas
    drawn = [type(node).__name__ for node in canvas.view.children if node.visible]
    assert "Compound" in drawn and "Rectangle" not in drawn


def test_the_brushes_are_there_on_opening_and_their_keys_work_on_any_page(user, real_viewer):
    user.set(n_classes=3)
    user.redraw()
    user.set(n_classes=2)
    user.redraw()
    assert [user.find(f"Paint {label}").isVisible() for label in (1, 2, 3)] == [True, True, False]
    user.viewer.add_image(IMAGE)
    user.bench.open_tab("Folder")
    user.redraw()
    shortcuts = [shortcut for shortcut in user.bench.findChildren(QShortcut) if shortcut.parent().isVisible()]
    keys = {shortcut.key().toString(): shortcut for shortcut in shortcuts}
    for key in ("Alt+2", "Alt+3"):
        keys[key].activated.emit()
        assert user.panel("Paint").find_brush_in_hand() == 2


def test_no_key_of_ours_is_one_of_napari_s_menus(user, real_viewer):
    ours = {shortcut.key().toString() for shortcut in user.bench.findChildren(QShortcut)}
    menus = [action.menu() for action in user.bench.window().menuBar().actions()]
    theirs = {key.toString() for menu in menus for action in menu.actions() for key in action.shortcuts()}
    assert "Ctrl+O" in theirs and "Alt+1" in ours
    assert not ours & theirs  # Qt would obey neither


def test_a_data_bar_is_outlined_and_not_scored(user):
    bar = (0, 24), (0, 0)
    user.viewer.add_image(np.pad(IMAGE, bar, constant_values=IMAGE.min()))
    user.segment()
    user.use_as("truth", user.viewer.add_labels(np.pad(TRUTH // 2, bar)))
    user.settle()
    assert "Left out" in user.status and any("left out" in layer.name for layer in user.viewer.layers)
    assert user.score.error < 0.06
