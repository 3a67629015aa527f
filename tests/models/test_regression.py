import numpy as np
import pytest
from helpers import painted, weave
from scipy.spatial.distance import cdist

from mfseg.image.grids import pool_labels
from mfseg.image.prepared import prepare
from mfseg.models.supervised import regression
from mfseg.models.supervised.strokes import strokes_of
from mfseg.models.supervised.training import feature_stack
from mfseg.settings import Settings


@pytest.fixture(scope="module")
def stack():
    return feature_stack(prepare(weave()[0], Settings()), (1, 3), 2)


def strokes_on(stack, dabs):
    return strokes_of(dabs, None, stack.valid, stack.lattice)


def test_the_covariance_is_its_definition_and_positive(stack):
    rng = np.random.default_rng(0)
    sampled, others = rng.choice(stack.valid.size, (2, 40), replace=False)
    covariance = regression._Covariance(stack, sampled, np.kron(np.eye(2), np.full(20, 0.05)))
    near, far = (covariance._standard(sites).T.astype(float) for sites in (sampled, others))
    expected = regression._CONSTANT_VARIANCE + regression._LINEAR_VARIANCE * (near * covariance._weights[1]) @ far.T
    for weights, sharpness, variance in zip(
        covariance._weights, regression._SHARPNESS, regression._VARIANCES, strict=True
    ):
        expected += variance / (1 + sharpness * cdist(near, far, "sqeuclidean", w=weights))
    identity = np.eye(40, dtype=np.float32)
    assert covariance.times(identity, others) == pytest.approx(expected, abs=1e-4)
    assert np.linalg.eigvalsh(covariance.times(identity, sampled)).min() > 0


def test_the_factors_give_the_posterior_mean_of_a_linear_model():
    rng = np.random.default_rng(0)
    seen, unseen, targets, precisions = *rng.normal(size=(2, 30, 4)), rng.normal(size=(3, 30)), rng.uniform(0.01, 5, 30)
    gains = np.linalg.solve(np.eye(4) + seen.T * precisions @ seen, seen.T * precisions @ targets.T)
    assert regression._factors(seen @ seen.T, targets, precisions) @ seen @ unseen.T == pytest.approx(
        (unseen @ gains).T
    )


def test_a_stroke_counts_by_its_reach_and_a_lone_dot_counts(stack):
    dabs = np.zeros(stack.valid.shape, np.uint8)
    dabs[5, 5:41], dabs[20:23, 10:13], dabs[30, 10:19], dabs[50, 50] = 1, 1, 1, 2
    long, spot, short, lone = strokes_on(stack, dabs).weights
    assert long > short > 4 * spot
    assert lone > spot


def test_strokes_that_contradict_each_other_lower_the_accuracy(stack):
    dabs = pool_labels(painted(weave()[1], count=5), stack.lattice.factors, 2)
    halves = np.where(dabs > 0, 1 + (np.arange(len(dabs)) // 16 % 2)[:, None], 0).astype(np.uint8)
    sound, muddled = (regression.regress(stack, strokes_on(stack, marks), 2) for marks in (dabs, halves))
    assert sound.accuracy > 0.8
    assert muddled.accuracy < 0.65
    assert sound.n_tested == strokes_on(stack, dabs).n_painted


def test_the_overshoot_follows_the_analysed_sites_and_spares_a_rare_class():
    valid = np.arange(100).reshape(10, 10) < 60
    lead = np.array([[1], [-1]]) * np.where(valid.ravel(), 0.4, 50)
    assert regression._overshoot(lead, valid) == pytest.approx(np.array([[0.1], [-0.1]]))
    assert regression._overshoot(5 * lead, valid) == pytest.approx(regression._overshoot(50 * lead, valid))
    assert not regression._overshoot(lead, valid.reshape(4, 5, 5)).any()


def test_broad_edges_let_a_vote_through_grains_but_not_into_another_region():
    rng = np.random.default_rng(0)
    image = np.kron(rng.choice([-1.0, 1.0], (64, 64)), np.ones((2, 2))) + 6 * (np.arange(128) >= 64)
    grainy = feature_stack(prepare(image, Settings()), (1, 3), 2)
    left = np.float32(np.arange(64) < 32) * np.ones((1, 64, 1), np.float32)
    noise = rng.standard_normal(left.shape).astype(np.float32)
    assert grainy.broad_edges.pooled(noise, 16).std() < 0.9 * grainy.edges.pooled(noise, 16).std()
    assert grainy.broad_edges.pooled(left, 16)[..., 36:].max() < 0.05


def test_votes_do_not_depend_on_threads(stack, monkeypatch):
    strokes, votes = strokes_on(stack, pool_labels(painted(weave()[1]), stack.lattice.factors, 2)), []
    for count in "13":
        monkeypatch.setenv("MFSEG_THREADS", count)
        votes.append(regression.regress(stack, strokes, 2).votes)
    assert np.array_equal(*votes)
