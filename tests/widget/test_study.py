"""From a folder to its objects, groups, spot check and spectrum, by the window's own buttons."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from helpers import walk

import mfseg

pytestmark = pytest.mark.usefixtures("without_canvas")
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
    assert "4 segmented" in dialogs(user.bench.folder.apply, tmp_path / "in", recursive=True)
    return tmp_path / "in_labels"


def test_objects_are_compared_between_subfolders(user, dialogs, results):
    study = user.bench.folder
    dialogs(study.objects)
    objects = pd.read_csv(results / "objects.csv").query("`class` == 2")
    assert objects.groupby("file")["diameter"].mean().to_dict() == pytest.approx(
        {name: 2 * radius for name, radius in RADII.items()}, abs=1.5
    )
    study.source.value = "subfolder"
    assert "4 of 4 images are in 2 group" in dialogs(study.assign)
    study.quantity.value, study.label.value = "mean_diameter", 2
    assert "report now holds" in dialogs(study.compare)


def test_marks_and_corrections_are_saved_as_they_are_made(user, dialogs, results):
    folder, study = user.bench.folder, mfseg.Study(results)
    dialogs(folder.exclude)
    user.labels.paint((2, 2), 2)
    dialogs(folder.save)
    marks = mfseg.Study(results).table().groupby("file")["review"].first()
    assert sorted(marks) == ["corrected", "excluded", "unchecked", "unchecked"]
    assert study.labels(marks.index[marks == "corrected"][0])[2, 2] == 2


def test_a_spot_check_hides_the_labels_and_keeps_its_answers(user, dialogs, results):
    dialogs(user.bench.folder.check)
    assert not any(layer.visible for layer in user.viewer.layers if "labels" in layer.name)
    for _ in range(3):
        user.click(user.bench.board.spot_check.skip)
        user.settle()
    assert mfseg.Study(results).spot_check().answers == [0, 0, 0]


def test_the_spectrum_of_drawn_regions(user, dialogs):
    image, truth = walk((-0.02, -0.08), (256, 256))
    user.viewer.add_image(image, name="walk")
    user.use_as("labels", user.viewer.add_labels(truth))
    user.settle()
    dialogs(user.bench.measure.spectrum)
    cells = " ".join(" ".join(row) for row in user.cells(user.bench.board.spectrum.table))
    assert all(f"{c2:.3f}" in cells for c2 in mfseg.spectrum(image, truth).c2)
