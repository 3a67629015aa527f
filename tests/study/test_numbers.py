"""The figures of a study, against values that are worked out by hand."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from disc_study import BRIEF, RADII, discs, draw_discs, save_image
from scipy import stats

import mfseg


@pytest.fixture
def exact(study):
    """The study with its true labels."""
    for name, radius in RADII.items():
        study.correct(name, labels=discs(radius), export=False)
    return study


def test_the_table_for_a_paper_has_a_plain_row_for_each_image(exact, tmp_path):
    sheet = tmp_path / "groups.csv"
    lines = [f"{name};{name[0]};mouse {name[:3]};x" for name in RADII]
    sheet.write_text("My study\n\nFile;Group;Animal ID;Operator\n" + "\n".join(lines))
    with pytest.warns(UserWarning, match="Operator"):
        exact.assign_groups(sheet)
    exact.measure_objects(classes=[2])

    table = pd.read_csv(exact.results / "per_image.csv")
    assert table["file"].tolist() == list(RADII)
    assert table["group"].tolist() == list("aaabbb")
    assert table["specimen"].tolist() == [f"mouse {name[:3]}" for name in RADII]
    assert table["disc count"].tolist() == [4] * 6
    assert table["disc D50 (µm)"].tolist() == pytest.approx(list(RADII.values()), rel=0.02)
    assert "{" not in (exact.results / "per_image.csv").read_text(encoding="utf-8")


def test_options_are_remembered_and_an_image_without_objects_counts_0(exact):
    exact.measure_objects(classes=[2], min_size=np.pi * 7.5**2)  # in µm², so discs of a radius over 15 pixels
    assert mfseg.Study(exact.results).per_image()["disc count"].tolist() == [0, 0, 0, 4, 4, 4]


def test_a_minimum_size_is_one_physical_size_whatever_the_files_units(exact):
    save_image(exact.images / "c.tif", draw_discs(11), pixel_size=1000, unit="nm")
    exact.run()
    exact.correct("c.tif", labels=discs(11))
    rows = exact.measure_objects(classes=[2], min_size=np.pi * 7.5**2).classes
    assert {row["file"]: row["count"] for row in rows if row["file"] in ("a_1.tif", "c.tif")} == {
        "a_1.tif": 0,
        "c.tif": 4,
    }


def test_a_comparison_is_welchs_test_of_the_images_that_count(exact):
    exact.assign_groups(1)
    exact.mark("b_3.tif", "excluded")
    shares = [np.mean(discs(radius) == 2) for radius in RADII.values()]
    expected = stats.ttest_ind(shares[:3], shares[3:5], equal_var=False).pvalue
    assert exact.compare("share", "disc").p == pytest.approx(expected)


def test_classes_that_were_fitted_image_by_image_are_not_compared(study, tmp_path):
    separate = mfseg.Study.start(study.images, tmp_path / "separate", shared=False, model="brightness", **BRIEF)
    separate.assign_groups(1)
    with pytest.raises(ValueError, match="shared"):
        separate.compare("share", 2)


def test_a_folder_is_measured_over_one_physical_range(tmp_path):
    rng = np.random.default_rng(0)
    for name, pixel_size in (("coarse.tif", 1.0), ("fine.tif", 0.5)):
        image = rng.normal(size=(256, 256)).cumsum(0).cumsum(1) + 50 * rng.normal(size=(256, 256))
        save_image(tmp_path / "in" / name, image.astype(np.float32), pixel_size)
    table = mfseg.Study.start(tmp_path / "in", tmp_path / "out", model="brightness", **BRIEF).table()
    measured = table.dropna(subset="c2")
    assert measured["file"].nunique() == 2
    assert len(measured[["scaling_from", "scaling_to"]].drop_duplicates()) == 1


def test_a_spot_check_follows_later_corrections_and_exclusions(exact):
    check = exact.sample_points(120)
    places = [check.locate(number) for number in range(120)]
    answers = [int(discs(RADII[name])[place]) for name, place in places]
    assert exact.check_points(answers).accuracy > 0.98

    exact.correct("b_3.tif", labels=3 - discs(20))
    assert exact.check_points().accuracy == pytest.approx(5 / 6, abs=0.1)
    exact.mark("b_3.tif", "excluded")
    assert exact.check_points().accuracy > 0.98


def test_a_study_is_scored_against_a_folder_of_masks(exact, tmp_path):
    (tmp_path / "masks").mkdir()
    for name in list(RADII)[:5]:
        tifffile.imwrite(tmp_path / "masks" / name, discs(12))
    with pytest.warns(UserWarning, match="b_3.tif"):
        exact.score(tmp_path / "masks")
    scores = pd.read_csv(exact.results / "scores.csv").query("file == 'b_2.tif'")
    small, large = np.sum(discs(12) == 2), np.sum(discs(18) == 2)
    assert scores["dice"].min() == pytest.approx(2 * small / (small + large))


def test_the_methods_say_what_was_done(exact):
    exact.mark("a_1.tif", "excluded")
    text = exact.report().read_text(encoding="utf-8")
    assert "scribbles on 1 image" in text
    assert "Gaussian distribution" not in text
    assert "pretrained" not in text
    assert "a_1.tif" in text.split("Methods")[-1]
