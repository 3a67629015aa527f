import json
import pickle

import numpy as np
import pytest
from helpers import QUICK, blobs, grain, painted, walk, weave
from scipy import ndimage

import mfseg
from mfseg.io.documents.classes import describe_classes
from mfseg.models.supervised.advice import find_places_to_paint

THIRDS = np.broadcast_to(1 + np.arange(240, dtype=np.uint8) // 80, (128, 240))


def agreement(image, truth, scribbles, n_classes=2, **options):
    return (mfseg.segment(image, n_classes, scribbles=scribbles, **QUICK, **options).labels == truth).mean()


def test_one_class_against_the_rest_and_a_single_dot():
    image, truth = weave()
    for label in (1, 2):
        assert agreement(image, truth, painted(truth) * (truth == label)) > 0.93
    dots = np.zeros_like(truth)
    dots[10, 10], dots[64, 72] = 1, 2
    assert agreement(image, truth, dots) > 0.9


@pytest.mark.parametrize("unpainted", [1, 3])
def test_a_class_without_strokes_is_found(unpainted):
    assert agreement(weave(THIRDS)[0], THIRDS, painted(THIRDS) * (unpainted != THIRDS), 3) > 0.93


def test_small_grains_survive_the_prior():
    truth = blobs((192, 192), 3)
    image = ndimage.gaussian_filter(truth * 1.0, 0.7) + 0.2 * grain(truth.shape, 0)
    assert agreement(image, truth, painted(truth, count=5, radius=1)) > 0.92


def test_strokes_on_a_cascade_keep_to_c2_unless_they_mean_something_else():
    image, truth = walk()
    result = mfseg.segment(image, scribbles=painted(3 - truth, radius=5), **QUICK)
    assert result.model == "multifractality"
    assert (result.labels == 3 - truth).mean() > 0.95
    bright = 1 + (image > np.median(image)).astype(np.uint8)
    assert agreement(image, bright, painted(bright, count=12)) > 0.85


def test_a_correction_reaches_look_alikes_and_spares_the_rest():
    layout = np.broadcast_to(np.array([1, 3, 2, 3], np.uint8).repeat(64), (128, 256))
    scribbles = painted(layout) * (layout < 3)
    before = mfseg.segment(weave(layout)[0], scribbles=scribbles, **QUICK).labels
    meant = 1 + (before[layout == 3].mean() < 1.5)
    scribbles[30:100, 90:98] = meant
    assert agreement(weave(layout)[0], np.where(layout == 3, meant, layout), scribbles) > 0.92


@pytest.mark.parametrize("seed", range(3))
def test_a_wrong_touch_up_changes_only_its_own_place(seed):
    truth = blobs((256, 256), 25, seed)
    image, scribbles = truth + 0.8 * grain(truth.shape, 2, seed), np.zeros_like(truth)
    scribbles[40::80] = (truth * (ndimage.minimum_filter(truth, 15) == ndimage.maximum_filter(truth, 15)))[40::80]
    before = mfseg.segment(image, scribbles=scribbles, **QUICK).labels
    row, column = np.unravel_index(
        ndimage.distance_transform_edt(np.pad((truth == 1) & (scribbles == 0), 1)).argmax(), (258, 258)
    )
    scribbles[row - 3 : row + 1, column - 3 : column + 1] = 2
    changed = mfseg.segment(image, scribbles=scribbles, **QUICK).labels != before
    assert changed[row - 1, column - 1]
    changed[max(row - 30, 0) : row + 30, max(column - 30, 0) : column + 30] = False
    assert changed.mean() < 0.01


def test_hundreds_of_dots_and_whole_painted_regions_both_teach():
    image, truth = weave(THIRDS)
    dots = np.zeros_like(truth)
    dots[2::6, 2::6] = truth[2::6, 2::6]
    assert agreement(image, truth, dots, 3) > 0.95
    assert agreement(image, truth, truth * (np.arange(128) < 64)[:, None], 3) > 0.95


def test_classes_are_the_same_whenever_and_wherever_they_are_read():
    image, truth = weave()
    first, second = (mfseg.segment(image, scribbles=painted(truth), **QUICK).classes for _ in range(2))
    sent, expected = pickle.dumps(second), describe_classes(first)
    image[:] = 0
    assert describe_classes(second) == describe_classes(pickle.loads(sent)) == expected


def test_taught_classes_survive_another_exposure():
    def scene(seed, gain, offset):
        truth = blobs((160, 160), 16, seed)
        return gain * (truth + 0.4 * grain(truth.shape, 1, seed)) + offset, truth

    examples = [scene(0, 1, 0), scene(1, 1.3, 0.4)]
    classes = mfseg.teach([(image, painted(truth)) for image, truth in examples])
    for image, truth in (scene(2, 1, 0), scene(3, 0.6, 0), scene(4, 2, 0)):
        assert (mfseg.segment(image, classes=classes, **QUICK).labels == truth).mean() > 0.93
    with pytest.raises(ValueError, match="In example 2: The shape of the scribbles"):
        mfseg.teach([(image, painted(truth)), (image, truth[1:])])


def test_advice_points_at_the_widest_doubt():
    doubt = np.zeros((200, 200), np.float32)
    doubt[20:60, 130:170], doubt[:, 60] = 0.4, 0.5
    assert np.abs(find_places_to_paint(doubt)[0] - (40, 150)).max() < 20
    assert not len(find_places_to_paint(0 * doubt))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    image, truth = weave()
    classes = mfseg.segment(image, scribbles=painted(truth), **QUICK).classes.named(["matrix", "=fibre"])
    mfseg.save_classes(classes, path := tmp_path_factory.mktemp("taught") / "c.json")
    return classes, path


def test_saved_taught_classes_give_the_same_labels(saved):
    classes, loaded = saved[0], mfseg.load_classes(saved[1])
    first, second = (mfseg.segment(weave(seed=1)[0], classes=one, **QUICK).labels for one in (classes, loaded))
    assert np.array_equal(first, second)
    assert (first == weave()[1]).mean() > 0.93
    assert json.dumps(describe_classes(loaded)) == json.dumps(describe_classes(classes))
    assert loaded.names == ("matrix", "=fibre")


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("features", 10**6, "feature index"),
        ("seconds", 10**9, "child index"),
        ("seconds", 0, "loops back"),
        ("roots", -1, "root index"),
        ("roots", 0.5, "root index"),
        ("shares", 7, "do not sum"),
        ("thresholds", 1e300, "finite"),
        ("ranges", 0, "out of range"),
    ],
)
def test_damaged_trees_are_refused(saved, tmp_path, name, value, message):
    document = json.loads(saved[1].read_text())
    document["classifier"][name][0] = value
    (tmp_path / "c.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"damaged.*{message}"):
        mfseg.load_classes(tmp_path / "c.json")


def test_any_edit_of_saved_classes_is_refused_or_runs(tmp_path):
    rng, (image, truth) = np.random.default_rng(0), weave()
    image = np.dstack([np.roll(image, shift, 0) for shift in range(10)])
    for options in ({"scribbles": painted(truth)}, {"division": "look"}):
        mfseg.save_classes(
            mfseg.segment(image, channel_axis=-1, **QUICK, **options).classes, tmp_path / "a.json", overwrite=True
        )
        text, refused = (tmp_path / "a.json").read_text(), 0
        for _ in range(40):
            document = json.loads(text)
            table = document[
                rng.choice([key for key in ("arrays", "classifier", "units", "origin") if document.get(key)])
            ]
            table[rng.choice(list(table))] = [None, "x", [], [[1, 2], [3]], -1, 0, 3, [0.5] * 8][rng.integers(8)]
            (tmp_path / "b.json").write_text(json.dumps(document))
            try:
                result = mfseg.segment(
                    image[::-1], channel_axis=-1, classes=mfseg.load_classes(tmp_path / "b.json"), n_iter=1, burn_in=0
                )
            except ValueError:
                refused += 1
            else:
                assert np.isfinite(result.probabilities).all()
        assert refused > 25
