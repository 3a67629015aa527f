import numpy as np
import pytest
from helpers import error, walk, weave

import mfseg
from mfseg.baselines.scenes import make_random_walk


def stepped():
    _, truth = weave()
    return np.random.default_rng(0).normal(2.0 * truth), truth


@pytest.mark.parametrize(
    ("name", "scene", "limit"),
    [
        ("kmeans-mf", walk, 0.3),
        ("kmeans-gamrf", walk, 0.2),
        ("kmeans-feat", stepped, 0.05),
        ("kmeans-gabor", weave, 0.05),
        ("fseg", weave, 0.05),
        ("skimage-kmeans", stepped, 0.1),
    ],
)
def test_each_rival_solves_the_problem_it_was_made_for(name, scene, limit):
    image, truth = scene()
    assert error(mfseg.segment_with_rival(name, image), truth) < limit


def test_the_forest_learns_from_scribbles():
    image, truth = stepped()
    scribbles = truth * (np.indices(truth.shape)[0] % 16 == 0)
    labels = mfseg.segment_with_rival("skimage-forest", image, scribbles=scribbles, mask=image > -0.5)
    assert (labels == truth * (image > -0.5)).mean() > 0.95
    with pytest.raises(ValueError, match="scribbles"):
        mfseg.segment_with_rival("skimage-forest", image)


def test_the_random_walk_has_the_moments_of_theory():
    # ζ(q) = c1·q + c2·q²/2, from moments of second differences, which share no code with the estimators.
    lags, slopes = np.array([8, 16, 32]), []
    for seed in range(4):
        image = make_random_walk(np.ones((512, 512), np.uint8), [-0.05], seed, hurst=0.5)
        steps = [np.abs(image[2 * lag :] - 2 * image[lag:-lag] + image[: -2 * lag]) for lag in lags]
        slopes.append([np.polyfit(np.log(lags), [np.log(np.mean(s**q)) for s in steps], 1)[0] for q in (1, 2)])
    first, second = np.mean(slopes, axis=0)
    assert second == pytest.approx(1.0, abs=0.06)
    assert second - 2 * first == pytest.approx(-0.05, abs=0.02)


@pytest.mark.parametrize("name", ["kmeans-feat", "fseg", "skimage-kmeans", "skimage-forest"])
def test_rivals_see_colours_of_equal_brightness(name):
    step, truth = stepped()
    image = np.dstack([step, -step])
    scribbles = truth * (np.indices(truth.shape)[0] % 16 == 0)
    assert error(mfseg.segment_with_rival(name, image, scribbles=scribbles, channel_axis=-1), truth) < 0.1


@pytest.mark.parametrize(("name", "scene"), [("kmeans-mf", walk), ("kmeans-gamrf", walk), ("kmeans-gabor", weave)])
def test_rivals_see_a_texture_that_grey_would_cancel(name, scene):
    image, truth = scene()
    colour = np.dstack([image, -1.0 * image])
    assert error(mfseg.segment_with_rival(name, colour, channel_axis=-1), truth) < 0.3
