import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from helpers import QUICK, blobs, error, grain, walk, weave
from scipy import ndimage
from skimage import data

import mfseg
from mfseg.baselines.scenes import make_photograph_mosaic

LEFT, TOP = (np.broadcast_to(half, (192, 192)) for half in (np.arange(192) < 96, np.arange(192)[:, None] < 96))


def two_ways(seed=0):
    """Hue divides it left from right, and grain top from bottom."""
    texture = weave(1 + TOP.astype(np.uint8), seed)[0][..., None] / 128
    return (texture * np.where(LEFT[..., None], (130, 100, 80), (90, 120, 100))).astype(np.float32)


def test_suggestions_differ_and_hold_both_divisions():
    image = two_ways()
    results = mfseg.suggest(image, 2, channel_axis=-1, **QUICK)
    assert 2 <= len(results) <= 4
    assert np.array_equal(results[0].probabilities, mfseg.segment(image, channel_axis=-1, **QUICK).probabilities)
    for truth in (LEFT, TOP):
        assert sum(error(result.labels, 1 + truth) < 0.03 for result in results) == 1
    # With a good rival, a result is less sure than where there is none.
    assert (
        results[0].uncertainty.mean()
        > 1.25 * mfseg.segment(weave(1 + TOP.astype(np.uint8))[0], **QUICK).uncertainty.mean()
    )


def test_each_suggestion_is_reproduced_saved_and_applied(tmp_path):
    for number, result in enumerate(mfseg.suggest(two_ways(), channel_axis=-1, **QUICK)):
        mfseg.save_settings(result.settings, tmp_path / f"s{number}.json")
        again = mfseg.segment(two_ways(), channel_axis=-1, **asdict(mfseg.load_settings(tmp_path / f"s{number}.json")))
        assert np.array_equal(again.probabilities, result.probabilities)
        assert np.array_equal(again.c2_trace, result.c2_trace)
        mfseg.save_classes(result.classes, tmp_path / f"c{number}.json")
        classes = mfseg.load_classes(tmp_path / f"c{number}.json")
        if number < 2:
            assert (mfseg.segment(two_ways(1), channel_axis=-1, classes=classes).labels == result.labels).mean() > 0.95


def test_a_stroke_refines_an_adopted_suggestion_and_keeps_the_rest():
    for adopted in mfseg.suggest(two_ways(), channel_axis=-1, **QUICK)[:2]:
        scribbles = np.zeros_like(adopted.labels)
        scribbles[40:46, 30:70] = 3 - adopted.labels[43, 50]
        labels = mfseg.segment(two_ways(), channel_axis=-1, scribbles=scribbles, **asdict(adopted.settings)).labels
        assert (labels != adopted.labels)[:96, :96].mean() > 0.3
        assert (labels == adopted.labels)[~(LEFT & TOP)].mean() > 0.9


def test_each_level_of_three_is_offered_against_the_rest(tmp_path):
    thirds = np.broadcast_to(np.arange(192) // 64, (128, 192))
    image = 10 + 2 * thirds + 0.5 * grain(thirds.shape, 0.7)
    results = [mfseg.segment(image, division=f"broad level/{cut}", **QUICK) for cut in (1, 2, 3)]
    for level in range(3):
        assert min(error(result.labels, 1 + (thirds == level)) for result in results) < 0.04
    for result in results:
        mfseg.save_classes(result.classes, path := tmp_path / "c.json", overwrite=True)
        assert (mfseg.segment(image, classes=mfseg.load_classes(path), **QUICK).labels == result.labels).mean() > 0.98
    offered = mfseg.suggest(image, **QUICK)
    assert all(min(error(one.labels, 1 + (thirds == level)) for one in offered) < 0.04 for level in (0, 2))
    with pytest.raises(ValueError, match="no division 'hue/2'"):
        mfseg.Settings(division="hue/2")


def test_a_division_that_the_image_lacks_gives_way_to_the_best():
    image, truth = weave()
    assert error(mfseg.segment(image, division="hue", **QUICK).labels, truth) < 0.03


def test_the_scale_is_found_and_a_given_one_is_obeyed():
    image, truth = walk((-0.02, -0.08), (512, 512))
    noisy = np.random.default_rng(0).normal(image, 0.6 * np.diff(image).std())
    found, given = mfseg.segment(noisy, **QUICK), mfseg.segment(noisy, scales=(1, 3), model="multifractality", **QUICK)
    assert (found.model, found.settings.scales, given.settings.scales) == ("multifractality", (2, 4), (1, 3))
    assert error(found.labels, truth) < error(given.labels, truth)
    assert mfseg.segment(image, **QUICK).settings.scales == (1, 3)
    assert mfseg.segment(image[:40, :40], **QUICK).settings.scales == (1, 2)


def test_a_magnified_specimen_is_divided_alike():
    image, truth = weave()
    large = np.random.default_rng(0).normal(ndimage.zoom(image.astype(float), 4, grid_mode=True, mode="reflect"), 12)
    assert error(mfseg.segment(large, **QUICK).labels, np.kron(truth, np.ones((4, 4), int))) < 0.04


def test_a_large_image_of_small_regions_with_gaps():
    image, truth = (np.pad(array, (0, 1792), "symmetric") for array in make_photograph_mosaic())
    mask = np.logical_and.outer(*[np.arange(2304) % 288 < 256] * 2)
    assert error(mfseg.segment(image, 3, mask=mask, n_iter=2, burn_in=1).labels, truth * mask) < 0.04


def test_hue_is_found_under_uneven_light():
    truth = blobs((192, 192), 20)
    light = np.exp(0.35 * grain(truth.shape, 25) + 0.1 * grain(truth.shape, 1, 1))
    image = np.array([(110, 90, 70), (90, 105, 75)])[truth - 1] * light[..., None]
    assert error(mfseg.segment(image, channel_axis=-1, **QUICK).labels, truth) < 0.03


@pytest.mark.parametrize(
    ("scene", "count"),
    [
        (data.gravel, 1),
        (lambda: walk((-0.04, -0.04))[0], 1),
        (lambda: walk()[0], 2),
        (lambda: make_photograph_mosaic()[0], 3),
    ],
)
def test_the_number_of_classes_is_found(scene, count):
    result = mfseg.segment(scene(), "auto", **QUICK)
    assert len(result.c2) == len(result.probabilities) == result.labels.max() == count
    assert np.array_equal(mfseg.segment(scene(), **asdict(result.settings)).c2, result.c2)


def test_one_texture_gets_no_confident_border_and_no_classes(tmp_path):
    result = mfseg.segment(data.grass(), 2, **QUICK)
    assert "no such border" in result.reason
    assert result.uncertainty.mean() > 0.35
    assert "no such border" not in mfseg.segment(weave()[0], **QUICK).reason
    with pytest.raises(ValueError, match="one texture"):
        mfseg.save_classes(mfseg.segment(data.grass(), "auto", **QUICK).classes, tmp_path / "c.json")


def test_auto_is_stored_and_old_files_keep_their_scales(tmp_path):
    mfseg.save_settings(mfseg.Settings("auto"), path := tmp_path / "s.json")
    assert [json.loads(path.read_text())[key] for key in ("n_classes", "scales")] == ["auto", "auto"]
    assert repr(replace(mfseg.load_settings(path), seed=0)) == repr(mfseg.Settings("auto"))
    path.write_text('{"format": "mfseg-settings", "version": 1}')
    assert type(mfseg.load_settings(path).scales) is tuple
    assert mfseg.load_settings(path).scales == (1, 3)


def test_later_chains_start_elsewhere_and_come_to_agree():
    image, truth = weave()
    states = list(mfseg.iterate(image, n_chains=3, **QUICK))
    apart = [np.mean([chain.labels[0] != s._chains[0].labels[0] for chain in s._chains[1:]]) for s in states]
    assert apart[-1] < 0.03
    assert error(states[-1].result().labels, truth) < 0.03
    starts = [mfseg.sampling.sampler.start_chain(states[0]._problem, number).labels[0] for number in range(2)]
    assert np.mean(starts[0] != starts[1]) > 0.05
