"""A study in the window: only Save correction corrects, and the tables are those of Python and the command."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from arrays import draw, get_labels, name_classes, open_image, paint_labels, start_session
from disc_study import RADII, disc_scribbles, discs, save_images
from typer.testing import CliRunner

import mfseg
from mfseg.cli.commands import app

DOT = np.zeros((128, 128), np.uint8)
DOT[60:66, 60:66] = 2


@pytest.fixture
def study(session, tmp_path):
    open_image(session, save_images(tmp_path / "images") / "a_10.tif")
    draw(session, disc_scribbles())
    name_classes(session, "ground", "disc")
    session.studies.apply(tmp_path / "images", tmp_path / "window", False, False)
    session.wait()
    return session.studies.study


def show(session, name):
    session.reviewer.show(name)
    session.wait()


def test_a_stray_dot_stays_a_draft_even_after_a_restart(session, study):
    automatic = study.labels("b_1.tif")
    show(session, "b_1.tif")
    draw(session, DOT)
    show(session, "b_2.tif")
    session.close()
    assert study.entry("b_1.tif").status == "unchecked"
    assert np.array_equal(study.labels("b_1.tif"), automatic)

    later = start_session()
    later.studies.open(study.results)
    later.wait()
    show(later, "b_1.tif")
    assert np.array_equal(later.picture.drawings["scribbles"].values, DOT)
    with pytest.raises(ValueError, match="has a draft"):
        later.reviewer.mark("accepted")
    later.reviewer.revert()
    later.wait()
    assert not later.reviewer.has_draft()
    assert not study.list_drafts()
    later.close()


def test_a_saved_correction_is_what_was_on_screen_and_can_be_reverted(session, study):
    automatic = study.labels("b_1.tif")
    show(session, "b_1.tif")
    draw(session, DOT)
    shown = get_labels(session)
    shown[:2] = 2
    paint_labels(session, shown)
    session.reviewer.save_correction()
    session.wait()
    assert np.array_equal(study.labels("b_1.tif"), shown)
    assert not session.reviewer.has_draft()

    session.reviewer.revert()
    session.wait()
    assert np.array_equal(study.labels("b_1.tif"), automatic)
    assert np.array_equal(get_labels(session), automatic)


def test_a_spot_check_goes_through_the_studys_images(session, study):
    session.checker.begin_study(20)
    session.wait()
    while session.checker.is_asking:
        _, place = session.checker.locate_point()
        session.checker.answer(int(discs(RADII[session.reviewer.name])[place]))
        session.wait()
    assert len(study.spot_check().answers) == 20
    assert session.checker.outcome.accuracy == study.check_points().accuracy > 0.7


def test_closing_a_study_leaves_nothing_of_it(session, study):
    session.studies.close()
    session.wait()
    assert [picture.source.name for picture in session.pictures] == ["a_10"]
    assert not session.studies.entries
    assert (study.results / "summary.csv").exists()


def test_the_window_python_and_the_command_give_the_same_tables(session, study, tmp_path, monkeypatch):
    (tmp_path / "masks").mkdir()
    for name, radius in RADII.items():
        tifffile.imwrite(tmp_path / "masks" / name, discs(radius))
    tifffile.imwrite(tmp_path / "dot.tif", DOT)
    classes_file = study.results / "classes.json"

    for name, mark in (("a_1.tif", "accepted"), ("b_3.tif", "excluded")):
        show(session, name)
        session.reviewer.mark(mark)
    show(session, "b_1.tif")
    draw(session, DOT)
    session.reviewer.save_correction()
    session.wait()
    session.measurer.change_object_options(classes=[2], min_size=20.0)
    session.studies.assign_groups(1)
    session.studies.measure_objects()
    session.studies.score(tmp_path / "masks")
    session.studies.compare("d50", 2, False)
    session.wait()

    options = {"n_iter": 8, "burn_in": 2, "features": "texture"}
    in_python = mfseg.Study.start(
        study.images, tmp_path / "python", classes=mfseg.load_classes(classes_file), **options
    )
    in_python.mark("a_1.tif", "accepted")
    in_python.mark("b_3.tif", "excluded")
    in_python.correct("b_1.tif", scribbles=DOT)
    in_python.assign_groups(1)
    in_python.measure_objects(classes=[2], min_size=20)
    in_python.score(tmp_path / "masks")
    assert in_python.compare("d50", 2).p == session.studies.figures["comparison"].p

    commands = [
        "segment images -o command --classes window/classes.json --n-iter 8 --burn-in 2 --features texture",
        "review command --accept a_1.tif --exclude b_3.tif",
        "review command --correct b_1.tif --scribbles dot.tif",
        "measure command --class 2 --min-size 20",
        "score command masks",
        "groups command --by 1 --measure d50 --class 2",
    ]
    monkeypatch.chdir(tmp_path)
    for command in commands:
        assert CliRunner().invoke(app, command.split()).exit_code == 0

    for table in ("summary.csv", "per_image.csv", "objects.csv", "object_summary.csv", "scores.csv"):
        expected = pd.read_csv(study.results / table)
        assert len(expected) >= 5
        for other in ("python", "command"):
            pd.testing.assert_frame_equal(pd.read_csv(tmp_path / other / table), expected, obj=f"{other}/{table}")
