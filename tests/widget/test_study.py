"""From a folder to its objects, groups, spot check and spectrum, by the window's own buttons."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from helpers import walk
from qtpy.QtGui import QShortcut

import mfseg

RADII = {"fine/a.tif": 8, "fine/b.tif": 9, "coarse/c.tif": 14, "coarse/d.tif": 15}


def discs(radius):
    rows, columns = np.indices((128, 128)) % 64 - 31.5
    return np.hypot(rows, columns) < radius


@pytest.fixture
def results(user, dialogs, tmp_path):
    for name, radius in RADII.items():
        (path := tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(path, np.random.default_rng(radius).normal(60 + 100 * discs(radius), 8).astype(np.uint8))
    user.viewer.open(path)
    user.segment()
    assert "4 segmented" in dialogs("Apply to folder…", tmp_path / "in", recursive=True)
    return tmp_path / "in_labels"


def test_objects_are_compared_between_subfolders(user, dialogs, results):
    dialogs("Objects")
    objects = pd.read_csv(results / "objects.csv").query("`class` == 2")
    assert objects.groupby("file")["diameter"].mean().to_dict() == pytest.approx(
        {name: 2 * radius for name, radius in RADII.items()}, abs=1.5
    )
    user.pick(user.fields("Groups from")[0], "subfolder")
    assert "Put 4 of 4 images into 2 groups" in dialogs("Assign")
    dialogs("Objects")
    user.pick(user.fields("Compare")[0], "mean_diameter")
    user.pick(user.fields("In class")[0], 2)
    assert "report now holds" in dialogs("Compare groups")
    means = {group: float(mean) for group, _, mean, *_ in user.cells(user.page("Groups").tables[0])}
    assert means == pytest.approx({"fine": 17, "coarse": 29}, abs=1.5)
    assert {line[0] for line in user.cells(user.page("Folder tables").table)} == set(RADII)


def test_marks_and_corrections_are_saved_as_they_are_made(user, dialogs, results):
    study = mfseg.Study(results)
    dialogs("Exclude")
    user.labels.paint((2, 2), 2)
    dialogs("Save correction")
    marks = mfseg.Study(results).table().groupby("file")["review"].first()
    assert sorted(marks) == ["corrected", "excluded", "unchecked", "unchecked"]
    assert study.labels(marks.index[marks == "corrected"][0])[2, 2] == 2


def test_a_step_reuses_the_layers_and_carries_nothing_over(user, dialogs, results):
    study = mfseg.Study(results)
    first = user.session.reviewer.name
    strokes = user.stroke(2, [(64, 64)])
    user.settle()
    user.labels.paint((2, 2), 2)
    layers = list(user.viewer.layers)

    dialogs("►")
    second = user.session.reviewer.name
    strokes.undo()
    user.labels.undo()
    user.settle()
    assert list(user.viewer.layers) == layers
    assert np.array_equal(user.session.picture.source.layer.data, tifffile.imread(study.images / second))
    assert np.array_equal(user.labels.data, study.labels(second))
    assert user.labels.name == f"{user.session.picture.source.name} labels"
    assert not strokes.data.any()
    assert not user.session.reviewer.has_draft()

    dialogs("◄")
    assert study.list_drafts() == {first}
    assert (strokes.data[64, 64], user.labels.data[64, 64], user.labels.data[2, 2]) == (2, 2, 2)


def test_a_step_leaves_a_drawn_truth_on_its_own_image(user, dialogs, results):
    image = user.session.picture.source.layer
    pixels = image.data.copy()
    user.click("Draw truth")
    truth = user.drawing("truth")
    truth.paint((30, 30), 1)
    dialogs("►")
    assert user.session.picture.source.layer is not image
    assert np.array_equal(image.data, pixels)
    assert user.drawing("truth", image) is truth and truth.data[30, 30] == 1


def test_a_spot_check_hides_the_labels_and_keeps_its_answers(user, dialogs, results):
    dialogs(user.find("Spot check", "Folder"))
    assert not any(layer.visible for layer in user.viewer.layers if "labels" in layer.name)
    for _ in range(3):
        dialogs("Skip (S)")
    assert mfseg.Study(results).spot_check().answers == [0, 0, 0]
    keys = {shortcut.key().toString(): shortcut for shortcut in user.bench.findChildren(QShortcut)}
    assert [keys[key].isEnabled() for key in "123SB"] == [True, True, False, True, True]
    dialogs(keys["2"].activated.emit)
    assert mfseg.Study(results).spot_check().answers == [0, 0, 0, 2]
    dialogs("Stop here")
    assert not any(keys[key].isEnabled() for key in "123SB")  # they are napari's again
    assert user.labels.visible


def test_the_spectrum_of_drawn_regions(user, dialogs):
    image, truth = walk((-0.02, -0.08), (256, 256))
    user.viewer.add_image(image, name="walk")
    user.use_as("labels", user.viewer.add_labels(truth))
    user.settle()
    dialogs("Spectrum")
    cells = " ".join(" ".join(row) for row in user.cells(user.page("Spectrum").table))
    assert all(f"{c2:.3f}" in cells for c2 in mfseg.spectrum(image, truth).c2)
