from dataclasses import asdict

import numpy as np
import pytest
from helpers import QUICK, error, walk, weave
from scipy import ndimage
from sklearn.metrics import roc_auc_score

import mfseg
from mfseg.baselines.scenes import make_disc_layout, make_photograph_mosaic
from mfseg.settings import MODELS

BOTH = pytest.mark.parametrize("model", ["auto", "leaders"])


@pytest.mark.parametrize(("model", "limit"), [("auto", 0.045), ("leaders", 0.15)])
def test_the_papers_scene(model, limit):
    scenes = [walk((-0.02, -0.08), seed=seed) for seed in range(6)]
    results = [mfseg.segment(image, model=model) for image, _ in scenes]
    # No matching: classes are numbered from weak to strong multifractality.
    assert np.mean([result.labels != truth for result, (_, truth) in zip(results, scenes, strict=True)]) < limit


def check_exponents(result):
    """A class has numbers if it was measured, and intervals round them only if its law holds."""
    holds = result.scaling_holds
    for values, intervals in ((result.c1, result.c1_interval), (result.c2, result.c2_interval)):
        assert np.array_equal(np.isfinite(values), holds | result.descriptive)
        assert np.array_equal(np.isfinite(intervals).all(axis=1), holds)
        assert ((intervals[holds, 0] <= values[holds]) & (values[holds] <= intervals[holds, 1])).all()
    assert (result.c2[holds] <= 0).all()
    assert not result.multifractal[~holds].any()


@pytest.mark.parametrize("model", [name for name in MODELS if name != "taught"])
@pytest.mark.parametrize(
    ("shape", "n_classes", "scales"), [((131, 77), 2, (1, 3)), ((150, 201), 8, (2, 2)), ((16, 19), 2, (1, 1))]
)
def test_the_result_is_well_formed(model, shape, n_classes, scales):
    result = mfseg.segment(walk(shape=shape)[0], n_classes, model=model, scales=scales, **QUICK)
    assert (result.labels.shape, result.labels.dtype) == (shape, np.uint8)
    assert (result.probabilities.shape, result.probabilities.dtype) == ((n_classes, *shape), np.float32)
    assert np.allclose(result.probabilities.sum(axis=0), 1, atol=1e-5)
    assert np.array_equal(result.labels, result.probabilities.argmax(axis=0) + 1)
    assert result.area.sum() == result.labels.size
    check_exponents(result)


def test_undoing_the_damping_helps_on_noisy_scenes(monkeypatch):
    def mean_error():
        rng = np.random.default_rng(0)
        scenes = [walk((-0.02, -0.08), seed=seed) for seed in range(8)]
        return np.mean([error(mfseg.segment(rng.normal(image, 0.01)).labels, truth) for image, truth in scenes])

    corrected = mean_error()
    monkeypatch.setattr("mfseg.models.unsupervised.parameters.DAMPING_DILUTION", 0)
    assert corrected < 0.85 * mean_error()


def test_hot_pixels_do_not_pass_for_patches():
    rng, errors = np.random.default_rng(0), []
    for image, truth in (walk((-0.02, -0.08), seed=seed) for seed in range(6)):
        image[rng.random(image.shape) < 0.001] += 0.5
        errors.append(error(mfseg.segment(image, **QUICK).labels, truth))
    assert np.mean(errors) < 0.07


def two_noises(kind, truth):
    first, second = np.random.default_rng(0).standard_normal((2, *truth.shape))
    inside = {"contrast": 2 * second, "level": second + 1.5, "grain": 2 * ndimage.gaussian_filter(second, (0.3, 1.5))}
    return np.where(truth == 2, inside[kind], first)


@pytest.mark.parametrize("radius", [0.3, 0.098], ids=["large", "3%"])
@pytest.mark.parametrize("kind", ["contrast", "level", "grain"])
def test_one_click_finds_large_and_small_classes(kind, radius):
    truth = make_disc_layout((256, 256), [(0.45, 0.55, radius)])
    result = mfseg.segment(two_noises(kind, truth), **QUICK)
    assert mfseg.score(result.labels, truth).dice.min() > 0.85


def test_small_bright_patches_are_outlined():
    rng = np.random.default_rng(0)
    patches = ndimage.gaussian_filter(rng.standard_normal((256, 256)), 5) > 0
    usual, fine = (mfseg.segment(rng.normal(patches, 0.1), smoothness=value, **QUICK) for value in (1, 0.3))
    assert (usual.labels == 1 + patches).mean() > 0.92
    assert (fine.labels == 1 + patches).mean() > 0.95


def test_colour_alone_separates_classes():
    truth = make_disc_layout((128, 128), [(0.5, 0.5, 0.3)])
    image = np.random.default_rng(0).standard_normal((128, 128, 3)) + (truth == 2)[..., None] * [1, -1, 0]
    last = mfseg.segment(image, channel_axis=-1, **QUICK).labels
    assert error(last, truth) < 0.03
    assert np.array_equal(mfseg.segment(np.moveaxis(image, -1, 0), channel_axis=0, **QUICK).labels, last)


def test_photographs_and_their_uncertainty():
    image, truth = make_photograph_mosaic()
    result = mfseg.segment(image, 3, **QUICK)
    score = mfseg.score(result.labels, truth)
    assert score.error < 0.03
    assert roc_auc_score((score.matches[truth - 1] != result.labels).ravel(), result.uncertainty.ravel()) > 0.9


@pytest.mark.parametrize("column", [61, 62, 63, 64])
def test_borders_are_placed_between_sites(column):
    truth = np.broadcast_to(1 + (np.arange(128) >= column), (128, 128))
    labels = mfseg.segment(np.random.default_rng(0).normal(3 * truth, 1), model="brightness", **QUICK).labels
    assert (labels == 1).sum(axis=1).mean() == pytest.approx(column, abs=0.5)


@BOTH
def test_gain_offset_and_orientation_do_not_matter(model):
    image, truth = walk()
    labels = mfseg.segment(image, model=model).labels
    for changed in (image.astype(float) * 1e-9, image.astype(float) * 37 + 1e8):
        assert (mfseg.segment(changed, model=model).labels == labels).mean() > 0.995
    for turn in (np.fliplr, np.transpose):
        assert error(mfseg.segment(turn(image), model=model).labels, turn(truth)) == pytest.approx(
            error(labels, truth), abs=0.025
        )


@BOTH
def test_threads_do_not_change_the_result(model, monkeypatch):
    image, results = np.tile(walk()[0], (8, 8) if model == "auto" else (4, 4)), []
    for threads in "13":  # large enough for sweeps to be split into bands
        monkeypatch.setenv("MFSEG_THREADS", threads)
        results.append(mfseg.segment(image, model=model, n_iter=16, burn_in=2))
    assert np.array_equal(results[0].probabilities, results[1].probabilities)
    assert np.array_equal(results[0].c2_trace, results[1].c2_trace)


@pytest.mark.parametrize("volume", [False, True])
def test_cutting_work_into_bands_does_not_change_the_result(volume, monkeypatch):
    image = np.random.default_rng(0).standard_normal((75, 45, 50)) if volume else walk()[0][:-5, :-2]
    mask = np.ones(image.shape, bool)
    mask[30:41, :20] = False
    options = {"model": "multifractality", "n_iter": 16, "burn_in": 4, "spacing": (1, 1, 1) if volume else None}
    monkeypatch.setenv("MFSEG_THREADS", "1")
    whole = mfseg.segment(image, mask=mask, **options)
    monkeypatch.setenv("MFSEG_THREADS", "3")
    for limit in ("_parallel.THREADED_SIZE", "sampling.state._THREADED_SITES"):
        monkeypatch.setattr(f"mfseg.{limit}", 500)
    cut = mfseg.segment(image, mask=mask, **options)
    for name in ("probabilities", "c2_trace", "granularity_trace", "c1"):
        np.testing.assert_array_equal(getattr(cut, name), getattr(whole, name))


@BOTH
def test_states_keep_and_resume_exactly(model):
    image = walk()[0]
    states = list(mfseg.iterate(image, model=model, n_iter=50, burn_in=10))
    assert [state.iteration for state in states] == list(range(1, 51))
    assert np.array_equal(states[19].result().labels, mfseg.segment(image, model=model, n_iter=20, burn_in=10).labels)
    *_, resumed = states[4].resume(50)
    assert np.array_equal(resumed.result().probabilities, states[-1].result().probabilities)
    assert np.array_equal(resumed.c2_trace, states[-1].c2_trace)
    check_exponents(states[0].result())
    assert not np.array_equal(mfseg.segment(image, model=model, n_iter=50, burn_in=10, seed=1).c2, resumed.result().c2)


def test_burn_in_follows_a_short_run_unless_it_was_set():
    image = walk(shape=(96, 96))[0]
    *_, short = mfseg.iterate(image, model="leaders", n_iter=20)
    assert short.result().settings.burn_in == 10
    states = list(mfseg.iterate(image, model="leaders", n_iter=70))
    *_, resumed = short.resume(70)
    assert np.array_equal(resumed.c2_trace, states[-1].c2_trace)
    stopped = states[39].result()
    assert (stopped.settings.n_iter, stopped.settings.burn_in) == (40, 30)
    assert np.array_equal(mfseg.segment(image, **asdict(stopped.settings)).probabilities, stopped.probabilities)


@BOTH
def test_chains_are_aligned_before_they_are_pooled(model):
    image, truth = walk()
    result = mfseg.segment(image, model=model, n_chains=5, n_iter=150)
    assert (np.diff(result.c2_trace[:, 30:].mean(axis=1)) < -0.04).all()
    assert error(result.labels, truth) < 0.13
    assert result.psrf.shape == (2,)


def test_chains_agree_only_where_the_image_settles_the_labels():
    def codes(result):
        return {notice.code for notice in result.notices} & {"converged", "chains-disagree", "too-few-draws"}

    clear = walk()[0]
    assert codes(mfseg.segment(clear, n_chains=3, n_iter=100)) == {"converged"}
    alone = mfseg.segment(clear, n_iter=20)
    assert not codes(alone) and "not checked" in alone.convergence

    one_texture = walk((-0.05, -0.05))[0]
    result = mfseg.segment(one_texture, model="multifractality", n_chains=3, n_iter=100)
    assert codes(result) == {"chains-disagree"}
    assert result.convergence.startswith("The chains disagree")


@pytest.mark.parametrize(("damage", "limit"), [("small", 0.2), ("holes", 0.07), ("noise", 0.22)])
def test_classes_that_differ_only_in_c2_survive_a_poor_image(damage, limit):
    errors = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        image, truth = walk((-0.02, -0.08), (128, 128) if damage == "small" else (256, 256), seed)
        if damage == "holes":
            image[rng.random(image.shape) < 0.2] = np.nan
        if damage == "noise":
            image = rng.normal(image, 0.03)
        errors.append(error(mfseg.segment(image, **QUICK).labels, truth * np.isfinite(image)))
    assert np.median(errors) < limit


@BOTH
def test_masked_pixels_have_no_influence(model):
    image, truth = walk()
    y, x = np.indices(image.shape)
    mask = (x + y > 90) & (np.hypot(y - 215, x - 215) > 25)
    masked = mfseg.segment(np.where(mask, image, 1e5), mask=mask, model=model)
    holed = mfseg.segment(np.where(mask, image, np.nan), model=model)
    assert np.array_equal(masked.probabilities, holed.probabilities)
    assert np.array_equal(masked.c2, holed.c2)
    assert np.array_equal(masked.labels == 0, ~mask)
    assert not masked.probabilities[:, ~mask].any()
    assert (masked.labels[mask & (x + y < 98)] == 1).mean() > 0.9
    assert error(masked.labels, truth * mask) < 0.15


@BOTH
@pytest.mark.parametrize("kind", ["patch", "binary", "ramp", "one pixel"])
def test_flat_images_and_emptied_classes_give_well_formed_results(model, kind):
    image, truth = walk(shape=(128, 128))
    y, x = np.indices(image.shape)
    images = {"patch": image * (x > 50), "binary": truth, "ramp": x + y, "one pixel": (x == 5) & (y == 9)}
    result = mfseg.segment(images[kind], 5, model=model, **QUICK)
    assert np.isfinite(result.probabilities).all() and np.isfinite(result.granularity_trace).all()
    check_exponents(result)
    assert not result.scaling_holds[result.area == 0].any()
    assert sum("is empty" in note for note in result.notes) == (result.area == 0).sum()


def test_smoothness_sets_the_size_of_regions():
    image = np.random.default_rng(0).standard_normal((256, 256))
    image *= np.exp(6 * ndimage.gaussian_filter(np.random.default_rng(1).standard_normal((256, 256)), 6))
    borders = [
        np.count_nonzero(np.diff(mfseg.segment(image, model="roughness", smoothness=value, **QUICK).labels))
        for value in (0.3, 0.5, 4)
    ]
    assert borders[0] > borders[1] > borders[2]


@BOTH
def test_one_region_can_be_estimated_alone(model):
    image, truth = walk()
    both = mfseg.estimate(image, truth, model=model)
    alone = mfseg.estimate(image, np.where(truth == 2, 7, 0), model=model)
    assert alone.area.tolist() == [np.count_nonzero(truth == 2)]
    assert alone.c2 == pytest.approx(both.c2[1:], rel=0.1)


def test_a_coarser_first_scale_sees_past_pixel_noise():
    image, truth = walk(shape=(512, 512))
    noisy = image + 0.03 * np.random.default_rng(0).standard_normal(image.shape)
    fine, coarse = (mfseg.estimate(noisy, truth, scales=scales).c2[0] for scales in ((1, 3), (3, 4)))
    assert abs(coarse + 0.02) < abs(fine + 0.02)


@BOTH
@pytest.mark.parametrize("marked", [(1, 2), (1,)])
def test_scribbles_fix_pixels_and_number_the_classes(model, marked):
    image, truth = walk()
    scribbles = np.zeros_like(truth)
    scribbles[120:136, 120:136] = 1
    if 2 in marked:
        scribbles[10:26, 10:26] = scribbles[125, 125] = 2
    result = mfseg.segment(image, model=model, scribbles=scribbles)
    assert np.array_equal(result.labels[scribbles > 0], scribbles[scribbles > 0])
    assert not result.uncertainty[scribbles > 0].any()
    assert (result.labels == 3 - truth).mean() > 0.85
    assert result.c2[0] < result.c2[1]


def test_scribbles_choose_which_textures_belong_together():
    thirds = np.broadcast_to(1 + np.arange(240, dtype=np.uint8) // 80, (128, 240))
    for grouping in ([1, 1, 2], [1, 2, 1], [2, 1, 1]):
        truth = np.array(grouping, np.uint8)[thirds - 1]
        scribbles = np.zeros_like(truth)
        for column in (30, 110, 190):
            scribbles[20:110, column : column + 12] = truth[0, column]
        assert (mfseg.segment(weave(thirds)[0], scribbles=scribbles, **QUICK).labels == truth).mean() > 0.93


def test_clustered_dabs_outline_one_object_among_look_alikes():
    layout = make_disc_layout((320, 320), [(0.4, 0.4, 0.17), (0.8, 0.8, 0.17)])
    image = weave(np.minimum(layout, 2))[0] - 30.0 * (layout > 1)
    scribbles = np.zeros_like(layout)
    for label, corners in (
        (2, [(120, 120), (95, 100), (140, 150), (145, 98)]),
        (1, [(20, 280), (280, 20), (250, 250)]),
    ):
        for row, column in corners:
            scribbles[row : row + 14, column : column + 14] = label
    result = mfseg.segment(image, scribbles=scribbles, outline="on", **QUICK)
    assert "one object" in result.reason
    assert mfseg.score(result.labels, 1 + (layout == 2)).dice[1] > 0.85
    assert "one object" not in mfseg.segment(image, scribbles=scribbles, outline="off", **QUICK).reason


@pytest.mark.parametrize("model", ["auto", "leaders"])
def test_fitted_classes_keep_their_numbers_in_another_image(model):
    image, truth = walk()
    scribbles = np.zeros_like(truth)
    scribbles[120:136, 120:136] = 1
    classes = mfseg.segment(image, model=model, scribbles=scribbles).classes
    other, _ = walk(seed=1)
    assert (mfseg.segment(other, classes=classes).labels == 3 - truth).mean() > 0.8
