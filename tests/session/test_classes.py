"""Names stay with their classes, and the numbers on screen follow the labels."""

import numpy as np
import pytest
from arrays import draw, get_labels, name_classes, open_image, paint_labels, segment
from disc_study import disc_scribbles, discs, draw_discs
from helpers import weave
from skimage.draw import circle_perimeter

from mfseg.io.documents.work import load_work
from mfseg.session import exports

TRUTH = discs(16)


@pytest.fixture
def picture(session):
    return open_image(session, draw_discs(16))


def name_at(session, place):
    return session.names.legend.names[get_labels(session)[place] - 1]


def test_a_preview_comes_before_the_result(session, picture):
    finals = []
    session.changed.connect(lambda: picture.run and finals.append(picture.preview is None))
    assert np.mean(segment(session) == TRUTH) > 0.95
    assert not finals[0]
    assert finals[-1]


@pytest.mark.parametrize("disc_label", [1, 2])
def test_names_follow_their_classes_when_the_scribbles_are_deleted_and_brought_back(session, picture, disc_label):
    scribbles = disc_scribbles() if disc_label == 2 else (3 - disc_scribbles()) % 3
    draw(session, scribbles)
    name_classes(session, *(["healthy", "tumour"] if disc_label == 2 else ["tumour", "healthy"]))
    painted = get_labels(session)
    painted[0, 0] = disc_label
    paint_labels(session, painted)

    session.note_deleted(picture, "scribbles")
    session.wait()
    assert not picture.is_painted
    assert name_at(session, (0, 0)) == "tumour"
    assert name_at(session, (32, 32)) == "tumour"

    session.answer_offer(True)
    session.wait()
    assert np.array_equal(get_labels(session), painted)
    assert name_at(session, (32, 32)) == "tumour"


def test_two_classes_swap_their_names(session, picture):
    segment(session)
    name_classes(session, "tumour", "healthy")
    session.names.swap_classes(1, 2)
    session.wait()
    assert [row["name"] for row in session.measured.classes.rows] == ["healthy", "tumour"]


def test_a_new_image_does_not_get_the_names_of_deleted_ones(session, picture):
    draw(session, disc_scribbles())
    name_classes(session, "healthy", "tumour")
    session.remove_picture(picture)
    open_image(session, weave()[0])
    segment(session)
    assert [row["name"] for row in session.measured.classes.rows] == ["Class 1", "Class 2"]


@pytest.mark.parametrize("disc_label", [1, 2])
def test_a_suggestion_is_adopted_with_the_numbers_of_the_strokes(session, picture, disc_label):
    segment(session)
    suggestions = picture.suggestions
    strokes = np.zeros_like(TRUTH)
    strokes[30:34, 30:34] = disc_label
    strokes[62:66, 62:66] = 3 - disc_label
    draw(session, strokes)
    expected = TRUTH if disc_label == 2 else 3 - TRUTH
    for suggestion in suggestions[:2]:
        session.suggester.adopt(suggestion)
        session.wait()
        assert picture.run.result.settings.division == suggestion.settings.division
        assert np.mean(get_labels(session) == expected) > 0.7


def test_every_painted_image_teaches_until_it_is_dropped(session, picture):
    draw(session, disc_scribbles())
    other = open_image(session, draw_discs(20), "other")
    draw(session, disc_scribbles())
    assert session.segmenter.plan_classes().find_classes()._facts().n_painted_images == 2
    session.set_teaches(picture, False)
    session.wait()
    assert session.list_teachers() == [other]
    assert session.segmenter.plan_classes().find_classes()._facts().n_painted_images == 1


def test_painting_on_the_labels_updates_the_area_and_the_dice_and_outlasts_a_run(session, picture):
    segment(session)
    draw(session, TRUTH, "truth")
    edited = get_labels(session)
    edited[:64] = 2
    paint_labels(session, edited)
    session.wait()
    assert session.measured.classes.rows[1]["pixels"] == np.sum(edited == 2)
    assert session.measured.score.score.error == pytest.approx(np.mean(edited != TRUTH))

    session.change_settings(smoothness=2.0)
    session.wait()
    assert np.mean(get_labels(session)[:64] == 2) > 0.98


def test_a_traced_outline_is_filled_on_request(session, picture):
    segment(session)
    outlines = np.zeros_like(TRUTH)
    for centre in ((32, 32), (32, 96), (96, 32), (96, 96)):
        outlines[circle_perimeter(*centre, 16, "andres")] = 1
    draw(session, outlines, "truth")
    assert "Fill outlines" in session.measured.score.notes[-1]
    session.measurer.fill_truth()
    session.wait()
    assert session.measured.score.score.dice.min() > 0.85


def test_objects_are_merged_by_a_line_and_that_is_undone(session, picture):
    segment(session)
    session.measurer.change_object_options(classes=[2])
    session.measurer.show_objects(True)
    session.wait()
    session.measurer.edit_objects("merge", [(32, 32), (32, 96)])
    session.wait()
    assert len(session.measured.objects.tables.objects) == 3
    session.measurer.undo_object_edit()
    session.wait()
    assert len(session.measured.objects.tables.objects) == 4


def test_twenty_iterations_work_with_the_default_burn_in(session, picture):
    session.change_settings(burn_in="auto", n_iter=20)
    segment(session)
    assert picture.run.done == 20


def test_the_python_call_gives_the_labels_on_screen(session, picture):
    draw(session, disc_scribbles())
    names = {"image": draw_discs(16), "scribbles": disc_scribbles()}
    exec(exports.write_python_call(session), names)
    assert np.array_equal(names["result"].labels, get_labels(session))


def test_saved_work_holds_the_edits_and_the_truth_of_every_image(session, picture, tmp_path):
    draw(session, TRUTH, "truth")
    edited = segment(session)
    edited[:3] = 2
    paint_labels(session, edited)
    open_image(session, draw_discs(20), "other")
    draw(session, discs(20), "truth")
    session.saver.save_work(tmp_path / "work.json", False)
    session.wait()

    first, second = load_work(tmp_path / "work.json").images
    assert np.array_equal(first.drawings["truth"].labels.decode(), TRUTH)
    assert np.array_equal(second.drawings["truth"].labels.decode(), discs(20))
    assert (first.edits[0].labels.decode()[:3] == 2).all()


def test_unsaved_work_is_offered_to_the_next_window_once(session, picture):
    draw(session, disc_scribbles())
    session.close()
    opened = []
    session.saver.offer_autosave(opened.append)
    assert "Unsaved work on image (" in session.offer.text
    session.answer_offer(True)
    assert np.array_equal(load_work(opened[0]).images[0].drawings["scribbles"].labels.decode(), disc_scribbles())
    session.saver.offer_autosave(opened.append)
    assert session.offer is None
