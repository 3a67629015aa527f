"""Suggestions, and the settings that are left to the image."""

import threading

import numpy as np
import tifffile
from driver import PATIENCE
from helpers import grain, weave

import mfseg
from mfseg.session import suggesting

ROWS, COLUMNS = np.indices((128, 128))
BY_GRAIN, BY_HUE = 1 + (COLUMNS >= 64).astype(np.uint8), 1 + (ROWS >= 64).astype(np.uint8)


def scene(seed=0):
    """Left and right differ in grain, top and bottom in hue."""
    tint = np.array([[20, 0, -20], [-20, 0, 20]])[BY_HUE - 1]
    return np.clip(weave(BY_GRAIN, seed)[0][..., None] + tint, 0, 255).astype(np.uint8)


def test_the_first_result_does_not_wait_for_the_gallery(user, with_suggestions, monkeypatch):
    release, find = threading.Event(), suggesting.iterate_suggestions
    monkeypatch.setattr(suggesting, "iterate_suggestions", lambda *given: release.wait(PATIENCE) and find(*given))
    user.viewer.add_image(scene(), rgb=True)
    try:
        assert np.array_equal(user.segment().data, mfseg.segment(scene(), channel_axis=-1).labels)
        assert not user.session.picture.suggestions
    finally:
        release.set()
    assert [card.isChecked() for card in user.suggestions()][:2] == [True, False]


def test_adopt_refine_and_save_a_suggestion(user, with_suggestions, dialogs, open_work, tmp_path):
    (folder := tmp_path / "in").mkdir()
    for seed in range(2):
        tifffile.imwrite(folder / f"{seed}.tif", scene(seed))
    user.viewer.open(folder / "0.tif")
    first = user.segment().data.copy()
    cards, expected = user.suggestions(), mfseg.suggest(scene(), channel_axis=-1)
    assert len(cards) == len(expected) > 1
    assert len({card.text() for card in cards}) == len(cards)
    cards[1].click()
    user.settle()
    assert np.array_equal(user.labels.data, expected[1].labels)
    assert user.session.settings == mfseg.Settings()
    assert user.fields("Scale range")[-1].isChecked()

    for spot in ((20, 20), (108, 108)):
        user.stroke(int(expected[1].labels[spot]), [spot])
    user.settle()
    refined = user.segment().data.copy()
    assert (refined == expected[1].labels).mean() > 0.9 > (refined == first).mean()
    assert [card.isChecked() for card in user.suggestions()][:2] == [False, True]

    dialogs("Save…", tmp_path / "work.json")
    user.viewer.layers.clear()
    assert user.session.settings == mfseg.Settings()
    open_work(tmp_path / "work.json")
    assert np.array_equal(user.labels.data, refined)
    user.set(n_classes=3)
    assert user.session.picture.adopted is None
    assert not user.session.picture.suggestions


def test_an_adopted_suggestion_is_applied_to_a_folder(user, with_suggestions, dialogs, tmp_path):
    (folder := tmp_path / "in").mkdir()
    for seed in range(2):
        tifffile.imwrite(folder / f"{seed}.tif", scene(seed))
    user.viewer.open(folder / "0.tif")
    user.segment()
    user.suggestions()[1].click()
    user.settle()
    adopted = user.labels.data.copy()
    assert "2 segmented" in dialogs("Apply to folder…", folder)
    assert (tifffile.imread(tmp_path / "in_labels/1.tif") == adopted).mean() > 0.9


def test_auto_finds_k_and_strokes_keep_it(user):
    image = weave(1 + (np.indices((128, 192))[1] // 64).astype(np.uint8))[0]
    user.viewer.add_image(image)
    count, auto = user.fields("Classes (K)")
    user.click(auto)
    expected = mfseg.segment(image, "auto")
    found = len(expected.area)
    assert np.array_equal(user.segment().data, expected.labels)
    assert (found > 2, count.value(), f"Found {found} classes" in user.status) == (True, found, True)
    done = user.run.done
    user.click("Run longer")
    user.settle()
    assert (user.run.state.iteration, auto.isChecked()) == (2 * done, True)
    user.stroke(1, [(64, 30)])
    user.settle()
    assert (count.value(), auto.isChecked(), len(user.run.result.area)) == (found, False, found)


def test_one_texture_is_said_and_has_no_classes_to_save(user, dialogs):
    user.viewer.add_image(grain((128, 128), 1))
    user.segment()
    assert (user.session.status.is_warning, "no such border" in user.status) == (True, True)
    user.fields("Classes (K)")[1].click()
    user.settle()
    assert (user.labels.data == 1).all()
    assert (user.session.status.is_warning, "one texture" in user.status) == (True, True)
    assert "no classes to save" in dialogs("Apply to folder…", "images")
    user.click("Classes…")
    assert "no classes to save" in user.status


def test_the_scale_range_shows_what_was_found_and_obeys_the_user(user):
    user.viewer.add_image(weave()[0])
    finest, _, coarsest, auto = user.fields("Scale range")
    user.segment()
    assert (finest.value, coarsest.value) == user.run.result.settings.scales
    assert auto.isChecked()
    user.pick(coarsest, 4)
    user.pick(finest, 2)
    user.settle()
    assert (finest.currentText(), coarsest.currentText()) == ("4 px", "32 px")
    assert not auto.isChecked()
    assert user.run.result.scaling_range.tolist() == [[4, 32]] * 2
