import numpy as np
import pytest
from helpers import painted, weave
from scipy.spatial.distance import cdist

from mfseg.image.grids import pool_labels
from mfseg.image.prepared import prepare
from mfseg.models.supervised import parameters as p
from mfseg.models.supervised import regression
from mfseg.models.supervised.stack import get_feature_stack
from mfseg.models.supervised.strokes import find_strokes
from mfseg.settings import Settings


@pytest.fixture(scope="module")
def stack():
    return get_feature_stack(prepare(weave()[0], Settings()), (1, 3), 2)


def strokes_on(stack, scribbles):
    return find_strokes(scribbles, None, stack.valid, stack.lattice)


def test_the_covariance_is_its_definition_and_positive(stack):
    rng = np.random.default_rng(0)
    sampled, others = rng.choice(stack.valid.size, (2, 40), replace=False)
    covariance = regression.GaussianProcess(stack, sampled)
    near, far = (covariance._standardise(sites).T.astype(float) for sites in (sampled, others))
    narrow, wide = (cdist(near, far, "sqeuclidean", w=weights) for weights in covariance._weights)
    expected = p.NARROW_VARIANCE / (1 + p.NARROW_SHARPNESS * narrow) + p.WIDE_VARIANCE / (1 + p.WIDE_SHARPNESS * wide)
    identity = np.eye(40, dtype=np.float32)
    assert covariance._multiply_covariance(identity, others) == pytest.approx(expected, abs=1e-4)
    assert np.linalg.eigvalsh(covariance._multiply_covariance(identity, sampled)).min() > 0


def test_the_factors_give_the_posterior_mean_of_a_linear_model():
    rng = np.random.default_rng(0)
    seen, unseen, targets, precisions = *rng.normal(size=(2, 30, 4)), rng.normal(size=(3, 30)), rng.uniform(0.01, 5, 30)
    gains = np.linalg.solve(np.eye(4) + seen.T * precisions @ seen, seen.T * precisions @ targets.T)
    assert regression._solve_for_factors(seen @ seen.T, targets, precisions) @ seen @ unseen.T == pytest.approx(
        (unseen @ gains).T
    )


def test_a_stroke_counts_by_its_reach_and_a_lone_dot_counts(stack):
    scribbles = np.zeros(stack.valid.shape, np.uint8)
    scribbles[5, 5:41], scribbles[20:23, 10:13], scribbles[30, 10:19], scribbles[50, 50] = 1, 1, 1, 2
    long, spot, short, lone = strokes_on(stack, scribbles).weights
    assert long > short > 4 * spot
    assert lone > spot


def test_strokes_that_contradict_each_other_lower_the_accuracy(stack):
    scribbles = pool_labels(painted(weave()[1], count=5), stack.lattice.factors, 2)
    halves = np.where(scribbles > 0, 1 + (np.arange(len(scribbles)) // 16 % 2)[:, None], 0).astype(np.uint8)
    sound, muddled = (
        regression.regress_on_strokes(stack, strokes_on(stack, marks), 2) for marks in (scribbles, halves)
    )
    assert sound.accuracy > 0.7
    assert muddled.accuracy < 0.65
    assert sound.n_tested == strokes_on(stack, scribbles).n_painted


def test_votes_do_not_depend_on_threads(stack, monkeypatch):
    strokes, votes = strokes_on(stack, pool_labels(painted(weave()[1]), stack.lattice.factors, 2)), []
    for count in "13":
        monkeypatch.setenv("MFSEG_THREADS", count)
        votes.append(regression.regress_on_strokes(stack, strokes, 2).votes)
    assert np.array_equal(*votes)
