"""Extremely randomised trees as plain arrays: scikit-learn grows them, and a kernel applies them.

Plain arrays can be saved and checked, which a pickled model cannot, and scikit-learn has no public way to apply them.
See Geurts, Ernst and Wehenkel, "Extremely randomized trees", Machine Learning 63, 2006.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array, kernel, reads, writes
from mfseg._parallel import run_on_rows

MAX_DEPTH = 24
MAX_TREES = 256
_BLOCK = 256  # sites whose features stay in cache while every tree visits them


@dataclass(frozen=True)
class Forest:
    """The nodes of all trees in one list. A split's first child is the next node, and its second comes later."""

    roots: Array  # (trees,) the first node of each
    features: Array  # (nodes,) the feature that a split tests, and −1 at a leaf
    thresholds: Array  # (nodes,) a value up to this goes to the first child
    seconds: Array  # (nodes,) the second child of a split
    shares: Array  # (nodes, K) of each class at a leaf, and 0 at a split

    def votes(self, values: Array) -> Array:
        """Return the (K, n) mean class shares of the leaves that (F, n) features reach."""
        values = np.ascontiguousarray(values, np.float32)
        totals = np.zeros((self.shares.shape[1], values.shape[1]), np.float32)
        trees = (self.roots, self.features, self.thresholds, self.seconds, self.shares)
        n_blocks = math.ceil(values.shape[1] / _BLOCK)
        run_on_rows(_add_votes, (n_blocks, _BLOCK * len(self.roots)), values, *trees, totals)
        return totals / np.float32(len(self.roots))


def grow_forest(
    samples: Array, labels: Array, weights: Array, n_classes: int, columns: Sequence[Array], seed: int
) -> Forest:
    """Grow trees on (n, F) samples with labels from 1 to K. Each entry of `columns` lists the features of one tree."""
    from sklearn.tree import ExtraTreeClassifier

    state = np.random.RandomState(seed)
    roots = []
    trees = []
    n_nodes = 0
    for usable in columns:
        grower = ExtraTreeClassifier(max_features="sqrt", min_samples_leaf=2, max_depth=MAX_DEPTH, random_state=state)
        grower.fit(np.ascontiguousarray(samples[:, usable]), labels, weights, check_input=False)
        tree = grower.tree_
        is_leaf = tree.children_left < 0
        features = np.where(is_leaf, -1, usable[np.maximum(tree.feature, 0)])
        thresholds = np.where(is_leaf, 0, tree.threshold)
        seconds = np.where(is_leaf, 0, n_nodes + tree.children_right)
        shares = np.zeros((tree.node_count, n_classes))
        shares[:, grower.classes_ - 1] = tree.value[:, 0] * is_leaf[:, None]
        trees.append((features, thresholds, seconds, shares))
        roots.append(n_nodes)
        n_nodes += tree.node_count
    node_arrays = (np.concatenate(parts) for parts in zip(*trees, strict=True))
    return _make_forest(np.array(roots), *node_arrays)


def restore_forest(
    roots: Array, features: Array, thresholds: Array, seconds: Array, shares: Array, n_features: int
) -> Forest:
    """Return the forest whose arrays came from a file, or raise `ValueError`.

    The kernel checks no bounds, so this makes sure that every walk down a tree ends on a leaf.
    """
    n_nodes = len(features)
    if not 1 <= len(roots) <= MAX_TREES:
        raise ValueError(f"a forest has from 1 to {MAX_TREES} trees, not {len(roots)}")
    _check_indices(roots, 0, n_nodes, "root")
    _check_indices(features, -1, n_features, "feature")
    _check_indices(seconds, 0, n_nodes, "child")

    forest = _make_forest(roots, features, thresholds, seconds, shares.clip(-1, 2))  # clipped to fit in float32
    is_split = forest.features >= 0
    first_children = np.arange(n_nodes) + 1
    if (forest.seconds <= first_children)[is_split].any():
        raise ValueError("a tree loops back on itself")
    expected_sums = np.where(is_split, 0, 1)
    if (shares < 0).any() or (np.abs(forest.shares.sum(axis=1) - expected_sums) > 1e-3).any():
        raise ValueError("a leaf's shares do not sum to 1")

    nodes = forest.roots
    for _ in range(MAX_DEPTH):
        splits = nodes[is_split[nodes]]
        nodes = np.union1d(first_children[splits], forest.seconds[splits])
    if is_split[nodes].any():
        raise ValueError(f"a tree is deeper than {MAX_DEPTH}")
    return forest


def _check_indices(indices: Array, lowest: int, end: int, name: str) -> None:
    if ((indices != np.round(indices)) | (indices < lowest) | (indices >= end)).any():
        raise ValueError(f"a tree's {name} index is out of range")


def _make_forest(roots: Array, features: Array, thresholds: Array, seconds: Array, shares: Array) -> Forest:
    """Return a forest whose arrays have the types that the kernel takes."""
    return Forest(
        roots.astype(np.int32),
        features.astype(np.int32),
        thresholds.astype(np.float32),
        seconds.astype(np.int32),
        shares.astype(np.float32, order="C"),
    )


@kernel(
    values=reads(np.float32, 2),
    roots=reads(np.int32, 1),
    features=reads(np.int32, 1),
    thresholds=reads(np.float32, 1),
    seconds=reads(np.int32, 1),
    shares=reads(np.float32, 2),
    totals=writes(np.float32, 2),
)
def _add_votes(
    values: Array,
    roots: Array,
    features: Array,
    thresholds: Array,
    seconds: Array,
    shares: Array,
    totals: Array,
    first_block: int,
    end_block: int,
) -> None:
    """Add the shares of every tree to the (K, n) totals of some blocks of sites.

    Unsigned indices spare numba its test for negative ones.
    """
    n_classes, n_sites = totals.shape
    for block in range(first_block, end_block):
        for tree in range(len(roots)):
            for site in range(block * _BLOCK, min((block + 1) * _BLOCK, n_sites)):
                node = np.uint32(roots[tree])
                while features[node] >= 0:
                    if values[np.uint32(features[node]), site] <= thresholds[node]:
                        node = np.uint32(node + 1)
                    else:
                        node = np.uint32(seconds[node])
                for index in range(n_classes):
                    totals[index, site] += shares[node, index]
