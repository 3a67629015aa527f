import numpy as np
import pytest
from helpers import QUICK, error, grain, painted

import mfseg
from mfseg.baselines.scenes import make_ball_layout, make_random_walk

CUBES = {"spacing": (1, 1, 1)}
BALL = make_ball_layout((64, 64, 64), 0.4)


def fibres(truth, seed=0):
    """Class 2 is drawn out along z, so no plane of y and x shows it."""
    return np.choose(truth - 1, [grain(truth.shape, 1, seed), grain(truth.shape, (3, 1, 1), seed + 50)])


@pytest.fixture(scope="module")
def walks():
    truth = make_ball_layout((80, 80, 80), 0.4)
    return [make_random_walk(truth, (-0.02, -0.1), seed) for seed in range(2)], truth


def test_c1_and_c2_are_recovered_in_3d(walks):
    volumes, truth = walks
    for step in (1, 3):
        fits = [mfseg.estimate(volume[::step], truth[::step], spacing=(step, 1, 1), **QUICK) for volume in volumes]
        assert np.mean([fit.c2 for fit in fits], axis=0) == pytest.approx([-0.02, -0.1], abs=0.02)
        assert np.mean([fit.c1[0] for fit in fits]) == pytest.approx(0.72, abs=0.1)


@pytest.mark.parametrize(("model", "limit"), [("auto", 0.06), ("leaders", 0.25)])
def test_a_walk_is_divided_by_c2(walks, model, limit):
    result = mfseg.segment(walks[0][0], model=model, **CUBES, **QUICK)
    assert (result.labels != walks[1]).mean() < limit
    assert result.probabilities.shape == (2, *walks[1].shape)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 1, 0)])
def test_thick_slices_on_any_axis(order):
    volume, truth = fibres(BALL)[::2].transpose(order), BALL[::2].transpose(order)
    assert error(mfseg.segment(volume, spacing=np.array([4, 2, 2])[list(order)], **QUICK).labels, truth) < 0.07


@pytest.mark.parametrize("model", ["auto", "leaders", "multifractality", "brightness", "patches"])
@pytest.mark.parametrize(
    ("shape", "spacing"), [((10, 67, 45), (1, 1, 1)), ((4, 40, 33), (20, 1, 1)), ((30, 21, 19), (1, 3, 3))]
)
def test_odd_volumes_give_well_formed_results(model, shape, spacing):
    mask = np.indices(shape).sum(axis=0) > 12
    result = mfseg.segment(grain(shape, 1), 3, spacing=spacing, mask=mask, model=model, n_iter=4, burn_in=2)
    assert np.array_equal(result.labels > 0, mask)
    assert np.allclose(result.probabilities.sum(axis=0), mask, atol=1e-5)
    assert np.array_equal(np.isfinite(result.c2), result.scaling_holds | result.descriptive)


@pytest.mark.parametrize("axis", [0, 2])
def test_strokes_on_one_plane_teach_this_volume_and_another(axis, tmp_path):
    def with_channels(seed):
        return np.stack([fibres(BALL, seed), fibres(BALL, seed + 1)], axis=1)

    scribbles = np.zeros_like(BALL)
    scribbles.swapaxes(0, axis)[32] = painted(BALL[32], count=5, radius=2)
    options = {"channel_axis": 1, **CUBES, **QUICK}
    assert (mfseg.segment(with_channels(0), scribbles=scribbles, **options).labels == BALL).mean() > 0.9
    mfseg.save_classes(mfseg.teach([(with_channels(0), scribbles)], **options), tmp_path / "c.json")
    classes = mfseg.load_classes(tmp_path / "c.json")
    assert (mfseg.segment(with_channels(5), classes=classes, **options).labels == BALL).mean() > 0.88
    with pytest.raises(ValueError, match="fitted to a volume"):
        mfseg.segment(with_channels(5)[0], classes=classes, channel_axis=0)
    with pytest.raises(ValueError, match="voxels of proportions"):
        mfseg.segment(with_channels(5), classes=classes, channel_axis=1, spacing=(4, 1, 1))


@pytest.mark.parametrize("gain", [1.5, 4])
def test_a_step_in_contrast_is_no_cascade(gain):
    truth = make_ball_layout((24, 48, 48), 0.3)
    result = mfseg.segment(grain(truth.shape, 0) * np.where(truth == 2, gain, 1), **CUBES, **QUICK)
    assert result.model != "multifractality"
    assert error(result.labels, truth) < 0.12


def test_suggestions_count_and_maps_work_in_3d():
    volume = fibres(BALL)
    assert error(mfseg.suggest(volume, **CUBES, **QUICK)[0].labels, BALL) < 0.06
    assert len(mfseg.segment(volume, "auto", **CUBES, **QUICK).c2) == 2
    assert np.nanmedian(mfseg.local_scaling(make_random_walk(BALL, (-0.06, -0.06), 0), **CUBES).c2) == pytest.approx(
        -0.06, abs=0.02
    )


@pytest.mark.parametrize(
    ("shape", "spacing", "message"),
    [
        ((20, 40, 40), None, "give spacing"),
        ((20, 40, 40), (1, 1), "three positive steps"),
        ((20, 40, 40), (0, 1, 1), "three positive steps"),
        ((20, 40, 40), (1, 1e-6, 1e-6), "in one unit"),
        ((2, 40, 40), (1, 1, 1), "too thin"),
        ((3, 20, 40, 40), (1, 1, 1), "each time point"),
    ],
)
def test_bad_volumes_are_named(shape, spacing, message):
    with pytest.raises(ValueError, match=message):
        mfseg.segment(grain(shape, 0), spacing=spacing)
