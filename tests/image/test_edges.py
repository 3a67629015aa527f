import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.tree import ExtraTreeClassifier

from mfseg.image import derivatives
from mfseg.image.edges import FAR, diffuse, find_links, measure_distances
from mfseg.models.kmeans import kmeans
from mfseg.models.supervised.forest import MAX_DEPTH, grow_forest

SHAPES = pytest.mark.parametrize("shape", [(7, 9), (4, 5, 6)])


def graphs(weights):
    """For each axis, the matrix of its bonds."""
    index = np.arange(weights[0].size).reshape(weights[0].shape)
    for axis, bond in enumerate(weights):
        near, far, values = (part.swapaxes(0, axis) for part in (index, index, bond))
        matrix = sparse.coo_array((values[:-1].ravel(), (near[:-1].ravel(), far[1:].ravel())), (index.size,) * 2)
        yield (matrix + matrix.T).toarray()


@SHAPES
def test_diffusion_solves_its_linear_systems(shape):
    rng = np.random.default_rng(0)
    bonds = (rng.random((len(shape), *shape)) * find_links(rng.random(shape) < 0.9)).astype(np.float32)
    field = rng.standard_normal(shape)
    exact = field.ravel()
    for share in (16 / 21, 4 / 21, 1 / 21):
        for graph in graphs(bonds):
            exact = np.linalg.solve(np.eye(len(graph)) + share * 4.5 * (np.diag(graph.sum(axis=0)) - graph), exact)
    assert np.allclose(diffuse(field[None], bonds, [3.0] * len(shape)).ravel(), exact, atol=1e-5)


@SHAPES
def test_distances_are_shortest_paths(shape):
    rng = np.random.default_rng(0)
    costs, sources = 0.1 + rng.random((len(shape), *shape), np.float32), rng.random(shape) < 0.05
    exact = dijkstra(sum(graphs(costs)), indices=np.flatnonzero(sources), min_only=True)
    assert np.allclose(measure_distances(np.where(sources, 0, FAR), costs, 6).ravel(), exact, atol=1e-5)


def test_moments_of_a_quadratic_volume():
    z, y, x = np.indices((6, 8, 8), np.float32)
    found = derivatives.measure_moments(x * x + 3 * y * y + 2 * x * y + 4 * z * z + 5 * z * y, (2, 4, 4)).mean(
        axis=(1, 2, 3)
    )
    wanted = {
        derivatives.ENERGY: 48,
        derivatives.AXIAL: -32,
        derivatives.SQUARE: 64,
        derivatives.CUBE: 512,
        derivatives.DEPTH: 64,
    }
    wanted |= {derivatives.TILT_DOWN: 80, derivatives.TILT_ACROSS: 0}
    assert found[list(wanted)] == pytest.approx(list(wanted.values()))


def test_kmeans_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    features = rng.normal(0, 4, (3, 5))[:, rng.integers(5, size=(30, 40))] + rng.standard_normal((3, 30, 40))
    theirs = KMeans(5, n_init=10, random_state=0).fit_predict(features.reshape(3, -1).T)
    assert adjusted_rand_score(kmeans(features, np.ones((30, 40), bool), 5, rng, 5).ravel(), theirs) > 0.98


def test_the_forest_votes_as_scikit_learn_would():
    rng = np.random.default_rng(0)
    values, new = rng.standard_normal((2, 700, 6), np.float32)
    labels, weights = 1 + (values[:, 0] > 0) + (values[:, 1] > 1), rng.random(700)
    state = np.random.RandomState(3)
    trees = [
        ExtraTreeClassifier(min_samples_leaf=2, max_depth=MAX_DEPTH, random_state=state).fit(values, labels, weights)
        for _ in range(4)
    ]
    votes = grow_forest(values, labels, weights, 3, [np.arange(6)] * 4, 3).votes(np.ascontiguousarray(new.T))
    assert np.allclose(votes.T, np.mean([tree.predict_proba(new) for tree in trees], axis=0), atol=1e-5)
