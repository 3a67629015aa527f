"""A run resumes, and no number outlives the image that it came from."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr
from disc_study import BRIEF, RADII, discs, draw_discs, save_image, teach_discs

import mfseg
from mfseg.study import running


def read_summary(study):
    return pd.read_csv(study.results / "summary.csv")


def test_images_are_listed_in_natural_order_with_their_true_areas(study):
    rows = study.table().query("name == 'disc'")
    assert rows["file"].tolist() == list(RADII)
    true_areas = [np.sum(discs(radius) == 2) * 0.5**2 for radius in RADII.values()]
    assert rows["area"].tolist() == pytest.approx(true_areas, rel=0.15)
    assert read_summary(study)["area"].tolist() == pytest.approx(study.table()["area"].tolist())


def test_a_second_run_segments_only_what_is_new(study):
    before = (study.results / "a_1.tif").stat().st_mtime_ns
    save_image(study.images / "c.tif", draw_discs(15))
    mfseg.Study.start(study.images, study.results, classes=teach_discs(), **BRIEF)
    assert (study.results / "a_1.tif").stat().st_mtime_ns == before
    assert set(read_summary(study)["file"]) == {*RADII, "c.tif"}


def test_other_settings_are_refused_unless_they_may_overwrite_and_spare_what_was_accepted(study):
    study.mark("a_1.tif", "accepted")
    accepted = study.labels("a_1.tif")
    with pytest.raises(ValueError, match="other classes or settings"):
        mfseg.Study.start(study.images, study.results, model="brightness", **BRIEF)
    mfseg.Study.start(study.images, study.results, model="brightness", overwrite=True, **BRIEF)
    assert np.array_equal(study.labels("a_1.tif"), accepted)


def test_a_replaced_image_counts_nowhere_until_it_is_redone(study):
    study.mark("a_2.tif", "accepted")
    study.measure_objects()
    save_image(study.images / "a_2.tif", draw_discs(25))

    (row,) = study.table().query("file == 'a_2.tif'").to_dict("records")
    assert "Out of date" in row["error"]
    assert np.isnan(row["area"])
    assert "a_2.tif" not in set(study.per_image()["file"])
    assert "a_2.tif" not in {row["file"] for row in study.measure_objects().objects}
    with pytest.raises(ValueError, match="replaced or edited"):
        study.labels("a_2.tif")

    study.run()
    assert study.entry("a_2.tif").status == "unchecked"
    assert np.mean(study.labels("a_2.tif") == discs(25)) > 0.95


def test_a_renamed_image_keeps_its_review(study):
    study.correct("a_1.tif", labels=discs(5))
    (study.images / "a_1.tif").rename(study.images / "z.tif")
    study.run()
    assert study.entry("z.tif").status == "corrected"
    assert np.array_equal(study.labels("z.tif"), discs(5))
    assert "a_1.tif" not in set(read_summary(study)["file"])


def test_a_study_moves_with_its_images_and_names_no_folder_above_them(study, tmp_path):
    study.measure_objects()
    study.report()
    for path in filter(Path.is_file, study.results.rglob("*")):
        assert tmp_path.name.encode() not in path.read_bytes(), path.name
    expected = study.table()
    (tmp_path / "moved").mkdir()
    for name in ("images", "results"):
        shutil.move(tmp_path / name, tmp_path / "moved")
    pd.testing.assert_frame_equal(mfseg.Study(tmp_path / "moved/results").table(), expected)


def test_an_edited_table_is_moved_aside_and_not_replaced(study):
    with (study.results / "summary.csv").open("a") as file:
        file.write("my note\n")
    study.mark("a_1.tif", "excluded")
    with pytest.warns(UserWarning, match="summary_edited.csv"):
        study.export()
    assert "my note" in (study.results / "summary_edited.csv").read_text(encoding="utf-8")
    assert read_summary(study)["review"][0] == "excluded"


def test_no_table_stays_in_the_folder_after_it_stops_holding(study):
    study.mark("a_1.tif", "excluded")
    assert not list(study.results.glob("*.csv"))


def test_no_error_stops_a_folder_and_stray_files_do_not_stop_a_resume(tmp_path, monkeypatch):
    stores = [tmp_path / "in" / f"{name}.zarr" for name in "abc"]
    for radius, store in enumerate(stores, 12):
        zarr.create_array(store, data=draw_discs(radius), chunks=(64, 64))
    (stores[0] / "c/1/1").write_bytes(b"damaged")
    segment_file = running.segment_file

    def fail_on_the_second(path, *arguments, **options):
        if path == stores[1]:
            raise ZeroDivisionError
        return segment_file(path, *arguments, **options)

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="was not segmented"):
        patch.setattr(running, "segment_file", fail_on_the_second)
        study = mfseg.Study.start(tmp_path / "in", tmp_path / "out", classes=teach_discs(), **BRIEF)
    assert [entry.is_current for entry in study.entries()] == [False, False, True]

    for name in (".DS_Store", "c/Thumbs.db", "c/0/._0"):
        (stores[2] / name).write_bytes(b"stray")
    study.run()
    assert [(entry.is_current, entry.revision) for entry in study.entries()][1:] == [(True, 1), (True, 1)]


def test_shared_classes_divide_each_image_whatever_its_exposure(tmp_path):
    for number, radius in enumerate((13, 15, 17, 19)):
        save_image(tmp_path / "images" / f"{number}.tif", draw_discs(radius) / np.float32(4) + 150 * number)
    study = mfseg.Study.start(tmp_path / "images", tmp_path / "results", **BRIEF)
    for number, radius in enumerate((13, 15, 17, 19)):
        assert (study.labels(f"{number}.tif") == discs(radius)).mean() > 0.97
