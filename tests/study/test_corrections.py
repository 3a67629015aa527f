"""Corrections help, can be taken back, and survive other processes."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from disc_study import BRIEF, RADII, discs, draw_discs, save_image, teach_discs

import mfseg


def test_a_correction_is_in_every_table_and_can_be_reverted(study):
    automatic = study.labels("b_1.tif")
    before = study.per_image()
    without_one_disc = discs(17)
    without_one_disc[:64, :64] = 1
    study.correct("b_1.tif", labels=without_one_disc)

    row = pd.read_csv(study.results / "per_image.csv").set_index("file").loc["b_1.tif"]
    assert (row["review"], row["disc count"]) == ("corrected", 3)
    assert row["disc area fraction"] == pytest.approx(np.mean(without_one_disc == 2))

    study.revert("b_1.tif")
    assert np.array_equal(study.labels("b_1.tif"), automatic)
    pd.testing.assert_frame_equal(study.per_image(), before)
    (kept,) = (study.results / "earlier").glob("b_1*.tif")
    assert np.array_equal(mfseg.read_image(kept), without_one_disc)


def test_one_stroke_adds_to_what_the_classes_know(study):
    stroke = np.zeros((128, 128), np.uint8)
    stroke[0:3, 0:20] = 1
    study.correct("b_3.tif", scribbles=stroke)
    assert np.mean(study.labels("b_3.tif") == discs(20)) > 0.95


def test_a_correction_of_labels_that_have_changed_since_is_refused(study):
    seen = study.entry("a_1.tif").revision
    mfseg.Study(study.results).correct("a_1.tif", labels=discs(9))
    with pytest.raises(ValueError, match="has changed since"):
        study.correct("a_1.tif", labels=discs(25), revision=seen)
    assert np.array_equal(study.labels("a_1.tif"), discs(9))


def test_teaching_the_rest_adds_a_new_look_and_keeps_the_first(tmp_path):
    """Two images have a patch that is as bright as a disc but striped, and is ground. One of them is corrected."""
    patch = np.s_[44:84, 44:84]
    for seed, name in enumerate(["corrected.tif", "other.tif"]):
        image = draw_discs(12, seed)
        image[patch] += np.where(np.arange(40) % 4 < 2, 55, 110).astype(np.uint8)
        save_image(tmp_path / "in" / name, image)
    study = mfseg.Study.start(tmp_path / "in", tmp_path / "out", classes=teach_discs(), **BRIEF)
    assert np.mean(study.labels("other.tif")[patch] == 2) > 0.5

    strokes = np.zeros((128, 128), np.uint8)
    strokes[50:78:6, 48:80] = 1  # no disc is painted, so only the first teaching can tell what one is
    study.correct("corrected.tif", scribbles=strokes)
    corrected = study.labels("corrected.tif")
    study.teach_the_rest("texture")

    labels = study.labels("other.tif")
    assert np.mean(labels[patch] == 2) < 0.2
    assert np.mean(labels[discs(12) == 2] == 2) > 0.8
    assert np.array_equal(study.labels("corrected.tif"), corrected)


MARK_AND_CORRECT = """
import sys, mfseg
from disc_study import discs
study = mfseg.Study(sys.argv[1])
for name in sys.argv[2:]:
    study.correct(name, labels=discs(8))
    study.mark(name, "excluded")
"""


def start_python(code, *arguments):
    return subprocess.Popen([sys.executable, "-c", f"import sys; sys.path[:0] = {sys.path!r}\n{code}", *arguments])


def test_two_processes_lose_nothing(study):
    names = list(RADII)
    processes = [start_python(MARK_AND_CORRECT, study.results, *part) for part in (names[:3], names[3:])]
    assert [process.wait() for process in processes] == [0, 0]
    assert [(entry.corrected, entry.mark) for entry in study.entries()] == [(True, "excluded")] * 6
    assert set(pd.read_csv(study.results / "summary.csv")["review"]) == {"excluded"}


class Killed(BaseException):
    pass


def test_a_kill_before_any_change_of_a_file_leaves_a_study_whose_tables_agree(segmented, tmp_path, monkeypatch):
    """After the kill, every later change of a file fails too, as in a process that is gone."""
    for allowed in range(100):
        folder = tmp_path / str(allowed)
        shutil.copytree(segmented, folder)
        study = mfseg.Study(folder / "results")
        automatic = study.labels("a_1.tif")
        remaining = [allowed]

        def dying(function, remaining=remaining):
            def change(*arguments, **options):
                remaining[0] -= 1
                if remaining[0] < 0:
                    raise Killed
                return function(*arguments, **options)

            return change

        with monkeypatch.context() as patch:
            for name in ("replace", "rename", "unlink", "link"):
                patch.setattr(os, name, dying(getattr(os, name)))
            try:
                study.correct("a_1.tif", labels=discs(25))
                break
            except Killed:
                pass

        reopened = mfseg.Study(folder / "results")
        labels = reopened.labels("a_1.tif")
        assert np.array_equal(labels, discs(25) if reopened.entry("a_1.tif").corrected else automatic)
        tables = [reopened.table(), *map(pd.read_csv, reopened.results.glob("summary.csv"))]
        assert {table["pixels"][1] for table in tables} == {np.sum(labels == 2)}
    assert 3 < allowed < 99
