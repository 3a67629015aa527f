"""Paint, name, teach on several images, save, resume and apply to a folder."""

import csv
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
from driver import PATIENCE
from helpers import weave
from napari.layers import Shapes
from qtpy.QtCore import QPoint
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QApplication, QColorDialog

import mfseg
from mfseg.api import images
from mfseg.io.outputs import read_record
from mfseg.models.supervised import stack
from mfseg.session import runs
from mfseg.widget.layers import files

IMAGE, TRUTH = weave()
OTHER = weave(seed=1)[0]
SPOTS = {1: [(10, 20), (115, 140)], 2: [(55, 60), (75, 85)]}
on_canvas = pytest.mark.usefixtures("real_viewer")


def stroke(user, label, spots=None):
    return user.stroke(label, spots or SPOTS[label])


def paint_both(user):
    stroke(user, 1)
    layer = stroke(user, 2)
    user.settle()
    return layer


def rename(user, *names):
    for field, name in zip(user.panel("Paint").names, names, strict=False):
        field.setText(name)
        field.editingFinished.emit()
    user.settle()


@on_canvas
def test_paint_release_see_with_features_measured_once(user, monkeypatch):
    stacks, make = [], stack.FeatureStack
    monkeypatch.setattr(stack, "FeatureStack", lambda *given: stacks.append(1) or make(*given))
    user.viewer.add_image(IMAGE)
    for label, start, end in ((1, (10, 10), (10, 150)), (2, (64, 45), (64, 100))):
        user.click(f"Paint {label}")
        user.drag_brush(layer := user.drawing("scribbles"), label, start, end)
        user.settle()
    assert (len(stacks), user.panel("Paint").find_brush_in_hand()) == (1, 2)
    assert (user.labels.data == TRUTH).mean() > 0.9
    user.click("Copy Python call")
    scope = {"image": IMAGE, "scribbles": layer.data}
    exec(QApplication.clipboard().text(), scope)
    assert np.array_equal(scope["result"].labels, user.labels.data)
    assert np.array_equal(user.segment().data, mfseg.segment(IMAGE, scribbles=layer.data).labels)
    layer.undo()
    user.settle()
    assert user.run.inputs[0][1].max() == 1


def test_a_stroke_during_a_run_is_not_lost(user, monkeypatch):
    entered, release, iterate = threading.Event(), threading.Event(), runs.iterate_prepared

    def held(*arguments):
        entered.set()
        release.wait(PATIENCE)
        return iterate(*arguments)

    monkeypatch.setattr(runs, "iterate_prepared", held)
    user.viewer.add_image(IMAGE)
    stroke(user, 1)
    user.wait(entered.is_set)
    layer = stroke(user, 2)
    user.redraw()
    layer.selected_label = 3  # in napari's own controls, past K
    layer.paint((100, 20), 3)
    release.set()
    user.settle()
    assert np.array_equal(user.run.inputs[0][1], layer.data)
    assert user.labels.data[100, 20] == 3


def test_names_and_colours_reach_everything(user, dialogs, tmp_path, monkeypatch):
    user.viewer.add_image(IMAGE)
    strokes, finished = paint_both(user), user.run
    monkeypatch.setattr(QColorDialog, "getColor", lambda *_: QColor("#ff0000"))
    user.click(user.panel("Paint").swatches[1])
    rename(user, "=weft", "warp\tyarn")
    names, colours = ["=weft", "warp yarn"], ["#0072b2", "#ff0000"]
    assert user.run is finished
    for layer in (strokes, user.labels):
        assert layer.get_color(2).tolist() == [1, 0, 0, 1]
        assert layer.features["class"][1:3].tolist() == names
    assert [cells[0] for cells in user.cells(user.page("Classes").table)] == names
    for button, name in (("Labels", "l.tif"), ("Class table", "t.csv"), ("Classes", "c.json")):
        dialogs(f"{button}…", tmp_path / name)
    record = read_record(tmp_path / "l.tif")
    assert (record["names"], record["colours"]) == (names, colours)
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["'=weft", "warp yarn"]
    assert files.read_file(tmp_path / "l.tif")[1]["colormap"].map(2).tolist() == [1, 0, 0, 1]
    rename(user, "", "")
    dialogs("Apply saved classes…", tmp_path / "c.json")
    assert list(user.session.names.legend.names[:2]) == names


@on_canvas
def test_outline_and_where_next(user):
    user.viewer.add_image(IMAGE, scale=(2, 3), translate=(5, 7))
    strokes = paint_both(user)
    user.click("Where next?")
    user.set(outline="on")
    user.settle()
    assert "outlined as one object, as you asked" in user.status
    rings, doubt = user.bench.framing.advice.layer, user.run.result.uncertainty
    places = tuple(rings.data.astype(int).T)
    assert doubt[places].min() > doubt.mean()
    assert not strokes.data[places].any()
    assert rings.data_to_world((3, 4)) == pytest.approx(strokes.data_to_world((3, 4)))
    assert user.panel("Paint").find_brush_in_hand() == 2
    user.click("Where next?")
    user.settle()
    assert not rings.visible


def test_images_teach_together(user):
    first, second = user.viewer.add_image(IMAGE), user.viewer.add_image(OTHER)
    user.settle()
    user.work_on(first)
    ones = stroke(user, 1)
    assert not second.visible
    user.work_on(second)
    twos = stroke(user, 2)
    user.settle()
    assert (second.visible, ones.visible, "scribbles on 2 images" in user.status) == (True, False, True)
    classes = mfseg.teach([(IMAGE, ones.data), (OTHER, twos.data)])
    assert np.array_equal(user.segment().data, mfseg.segment(OTHER, scribbles=twos.data, classes=classes).labels)
    ones.paint((120, 10), 1)
    user.settle()
    assert user.run.view.layer == first
    user.work_on(user.viewer.add_image(np.dstack([IMAGE, OTHER, IMAGE[::-1]])))
    user.segment()
    assert not user.run.request.teachers  # grey images cannot teach a colour one


def test_planes_teach_together_and_then_the_stack(user, dialogs, tmp_path):
    stack = np.stack([weave(seed=seed)[0] for seed in range(5)])
    user.viewer.add_image(stack)
    for label, plane in ((1, 0), (2, 3)):
        user.viewer.dims.set_current_step(0, plane)
        strokes = stroke(user, label, [(plane, *spot) for spot in SPOTS[label]]).data
    user.settle()
    user.pick(user.fields("Stack")[0], "each plane")
    user.settle()
    expected = mfseg.segment_stack(stack, classes=mfseg.teach([(stack[at], strokes[at]) for at in (0, 3)])).labels
    assert np.array_equal(user.labels.data, expected)
    assert (expected == TRUTH).mean() > 0.85
    dialogs("Report…", tmp_path / "r.html")
    assert "plots are of plane 2" in (tmp_path / "r.html").read_text(encoding="utf-8")


def start_work(user, dialogs, folder):
    (folder / "images").mkdir(parents=True)
    for name, image in (("a.tif", IMAGE), ("b.tif", OTHER)):
        tifffile.imwrite(folder / "images" / name, image)
    user.viewer.open(folder / "images/a.tif")[0].scale = (2, 2)
    first = paint_both(user).data
    data, options, _ = files.read_image(folder / "images/b.tif")
    user.work_on(user.viewer.add_image(data, **options))
    second = stroke(user, 2, [(64, 72)]).data
    user.use_as("truth", user.viewer.add_labels(TRUTH * np.int32(300)))
    user.use_as("region", user.viewer.add_shapes([np.array([[-0.5, -0.5], [119.5, 149.5]])]))
    rename(user, "weft", "warp")
    user.set(seed=3, n_iter=50)
    user.settle()
    labels = user.labels.data.copy()
    assert "Saved" in dialogs("Save…", folder / "work.json")
    user.viewer.layers.clear()
    user.click("Reset to defaults")
    return first, second, labels


def test_work_resumes_after_its_folder_has_moved(user, dialogs, open_work, tmp_path):
    first, _, labels = start_work(user, dialogs, tmp_path / "old")
    (tmp_path / "old").rename(tmp_path / "new")
    open_work(tmp_path / "new/work.json")
    assert user.session.offer is None
    image = user.viewer.layers["a"]
    assert np.array_equal(user.labels.data, labels)
    assert np.array_equal(user.drawing("scribbles", image).data, first)
    assert np.array_equal(user.drawing("truth").data, TRUTH * np.int32(300))
    assert isinstance(user.drawing("region"), Shapes)
    assert (image.scale.tolist(), user.session.names.legend.names[:2]) == ([2, 2], ("weft", "warp"))


def test_a_missing_image_loses_no_strokes(user, dialogs, open_work, tmp_path):
    first, second, _ = start_work(user, dialogs, tmp_path)
    (tmp_path / "images/a.tif").rename(moved := tmp_path / "images/renamed.tif")
    for name in ("work.json", "again.json"):
        user.viewer.layers.clear()
        open_work(tmp_path / name)
        assert "“a” is missing: There is no file" in user.bench.status.offer.text()
        assert np.array_equal(user.run.inputs[0][1], second)
        dialogs("Save…", tmp_path / "again.json")
    (image,) = user.viewer.open(moved)
    user.settle()
    assert np.array_equal(user.drawing("scribbles", image).data, first)
    assert user.drawing("scribbles", image).scale.tolist() == image.scale.tolist()


def test_saved_work_never_opens_what_is_not_an_image(user, dialogs, open_work, tmp_path):
    start_work(user, dialogs, tmp_path)
    (tmp_path / "images/a.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    (work := tmp_path / "work.json").write_text(work.read_text().replace("a.tif", "a.py"))
    open_work(work)
    assert "a.py is not a PNG" in user.bench.status.offer.text()
    assert not (tmp_path / "ran").exists()


def test_apply_to_a_folder(user, dialogs, tmp_path, monkeypatch):
    (folder := tmp_path / "in").mkdir()
    tifffile.imwrite(folder / "b.tif", OTHER)
    tifffile.imwrite(folder / "large.tif", np.tile(OTHER, 2))
    monkeypatch.setattr(images, "MAX_PIXELS", OTHER.size)
    (folder / "bad.png").write_text("no image")
    (tmp_path / "in_labels").mkdir()
    (mine := tmp_path / "in_labels/b.tif").write_text("mine")
    assert "Open an image first" in dialogs("Apply to folder…", folder)
    user.viewer.add_image(IMAGE)
    paint_both(user)
    rename(user, "weft", "warp")
    for summary in ("2 segmented", "2 already done"):
        note = dialogs("Apply to folder…", folder)
        for words in (summary, "bad.png", "in_labels_2."):
            assert words in note
        dialogs("Close study")
    output = tmp_path / "in_labels_2"
    expected = mfseg.segment(OTHER, classes=mfseg.load_classes(output / "classes.json")).labels
    assert np.array_equal(tifffile.imread(output / "b.tif"), expected)
    assert (tifffile.imread(output / "large.tif") == np.tile(TRUTH, 2)).mean() > 0.85
    assert (read_record(Path(output / "b.tif"))["names"], mine.read_text()) == (["weft", "warp"], "mine")


@on_canvas
def test_a_laptop_shows_the_essentials_without_scrolling(user):
    bench, dock_height = user.bench, 630
    user.viewer.add_image(np.stack([IMAGE] * 3))
    user.set(n_classes=6)
    user.segment()
    page = user.page("Classes")
    user.wait(page.table.isVisible)
    fields = [user.fields(label)[0] for label in ("Image", "Classes (K)", "Scale range", "Iterations")]
    for part in (*fields, *map(user.find, ("Segment", "Save…", "Paint 4"))):
        assert part.isVisible()
        assert part.mapTo(bench, QPoint(0, part.height())).y() < dock_height
    assert bench.minimumSizeHint().width() <= 345
