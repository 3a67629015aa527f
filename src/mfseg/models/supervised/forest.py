"""Extremely randomised trees as plain arrays: scikit-learn grows them, and a kernel applies them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array, kernel, kernel_helper
from mfseg._parallel import run_on_rows

MAX_DEPTH = 24
MAX_TREES = 256
_BLOCK = 256  # sites whose features stay in cache while every tree visits them


@dataclass(frozen=True)
class Forest:
    """Nodes of all trees in one list. A split's first child is the next node, and its second comes later."""

    roots: Array
    features: Array  # -1 at a leaf
    thresholds: Array
    seconds: Array
    shares: Array  # (nodes, K); 0 at a split

    def votes(self, values: Array) -> Array:
        """(K, n) mean class shares for (F, n) features."""
        out = np.zeros((self.shares.shape[1], values.shape[1]), np.float32)
        trees = self.roots, self.features, self.thresholds, self.seconds, self.shares
        run_on_rows(_vote, (-(-values.shape[1] // _BLOCK), _BLOCK * len(self.roots)), values, *trees, out)
        return out / np.float32(len(self.roots))


def grow_forest(
    samples: Array, labels: Array, weights: Array, n_classes: int, columns: Sequence[Array], seed: int
) -> Forest:
    """One tree for each entry of `columns`, which lists the features that it may use."""
    from sklearn.tree import ExtraTreeClassifier

    state, roots, parts = np.random.RandomState(seed), [0], []
    for usable in columns:
        grower = ExtraTreeClassifier(max_features="sqrt", min_samples_leaf=2, max_depth=MAX_DEPTH, random_state=state)
        tree = grower.fit(np.ascontiguousarray(samples[:, usable]), labels, weights, check_input=False).tree_
        leaf = tree.children_left < 0
        shares = np.zeros((tree.node_count, n_classes))
        shares[:, grower.classes_ - 1] = tree.value[:, 0] * leaf[:, None]
        features = np.where(leaf, -1, usable[np.maximum(tree.feature, 0)])
        parts.append((features, tree.threshold * ~leaf, (tree.children_right + roots[-1]) * ~leaf, shares))
        roots.append(roots[-1] + tree.node_count)
    return _typed(np.array(roots[:-1]), *(np.concatenate(part) for part in zip(*parts, strict=True)))


def checked_forest(
    roots: Array, features: Array, thresholds: Array, seconds: Array, shares: Array, n_features: int
) -> Forest:
    """A forest from a file. The kernel checks no bounds, so every walk is shown here to end on a leaf."""
    count = len(features)
    if not 1 <= len(roots) <= MAX_TREES:
        raise ValueError(f"a forest has from 1 to {MAX_TREES} trees, not {len(roots)}")
    for name, indices, low, high in (
        ("root", roots, 0, count),
        ("feature", features, -1, n_features),
        ("child", seconds, 0, count),
    ):
        if ((indices != np.round(indices)) | (indices < low) | (indices >= high)).any():
            raise ValueError(f"a tree's {name} index is out of range")
    forest = _typed(roots, features, thresholds, seconds, shares.clip(-1, 2))
    split = forest.features >= 0
    if (forest.seconds <= np.arange(count) + 1)[split].any():
        raise ValueError("a tree loops back on itself")
    if (shares < 0).any() or (np.abs(forest.shares.sum(axis=1) - ~split) > 1e-3).any():
        raise ValueError("a leaf's shares do not sum to 1")
    nodes = forest.roots
    for _ in range(MAX_DEPTH):
        nodes = nodes[split[nodes]]
        nodes = np.unique(np.concatenate([nodes + 1, forest.seconds[nodes]]))
    if split[nodes].any():
        raise ValueError(f"a tree is deeper than {MAX_DEPTH}")
    return forest


def _typed(roots: Array, features: Array, thresholds: Array, seconds: Array, shares: Array) -> Forest:
    whole, real = np.int32, np.float32
    return Forest(
        roots.astype(whole), features.astype(whole), thresholds.astype(real), seconds.astype(whole), shares.astype(real)
    )


@kernel
def _vote(
    values: Array,
    roots: Array,
    features: Array,
    thresholds: Array,
    seconds: Array,
    shares: Array,
    out: Array,
    first: int,
    end: int,
) -> None:
    """Each block of sites is split node by node, which has no branch for the processor to guess."""
    sites, spare = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint32)
    stack = np.empty((MAX_DEPTH + 2, 3), np.int64)
    for block in range(first, end):
        start = block * _BLOCK
        size = min(_BLOCK, values.shape[1] - start)
        for root in roots:
            for index in range(size):
                sites[index] = start + index
            stack[0, 0], stack[0, 1], stack[0, 2] = root, 0, size
            waiting = 1
            while waiting > 0:
                waiting -= 1
                node, low, high = stack[waiting, 0], stack[waiting, 1], stack[waiting, 2]
                if features[node] >= 0 and low < high:
                    middle = low + _split(sites[low:high], values[features[node]], thresholds[node], spare)
                    stack[waiting, 0], stack[waiting, 1] = seconds[node], middle
                    stack[waiting + 1, 0], stack[waiting + 1, 1], stack[waiting + 1, 2] = node + 1, low, middle
                    waiting += 2
                    continue
                for label in range(len(out)):
                    share, total = shares[node, label], out[label]
                    for index in range(low, high if share > 0 else low):
                        total[sites[np.uint64(index)]] += share


@kernel_helper
def _split(sites: Array, values: Array, threshold: float, spare: Array) -> int:
    """Move the sites at or below the threshold to the front, and count them."""
    kept = moved = 0
    for site in sites:
        below = int(values[site] <= threshold)
        sites[np.uint64(kept)] = site
        spare[np.uint64(moved)] = site
        kept += below
        moved += 1 - below
    for index in range(moved):
        sites[np.uint64(kept + index)] = spare[index]
    return kept
