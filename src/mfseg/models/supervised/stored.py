"""A classifier as named arrays of numbers, and back, with every check that arrays from a file need."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from mfseg._jit import Array
from mfseg.features.multiscale import list_features
from mfseg.features.scale_space import get_site_size
from mfseg.models.supervised.classifier import Classifier
from mfseg.models.supervised.ensemble import Ensemble, Linear
from mfseg.models.supervised.exposure import N_TONES
from mfseg.models.supervised.forest import checked_forest
from mfseg.models.supervised.histogram import N_BINS
from mfseg.sampling.model import Classes, checked_arrays

_MAX_NODES = 1_000_000


def classifier_arrays(classifier: Classifier) -> dict[str, Array]:
    numbers = {"site_size": classifier.site_size, "accuracy": classifier.accuracy, "n_tested": classifier.n_tested}
    arrays = {
        **numbers,
        "ranges": classifier.ranges,
        "tones": classifier.tones,
        **_ensemble_arrays(classifier.as_is, ""),
    }
    if classifier.matched is not classifier.as_is:
        arrays |= _ensemble_arrays(classifier.matched, "matched_")
    if classifier.histogram is not None:
        arrays["shades"] = classifier.histogram
    return {name: np.asarray(values) for name, values in arrays.items()}


def _ensemble_arrays(ensemble: Ensemble, prefix: str) -> dict[str, Array]:
    arrays = {**vars(ensemble.forest), **vars(ensemble.linear), "shares": ensemble.forest.shares.ravel()}
    return {prefix + name: values for name, values in arrays.items()}


def classifier_of(classes: Classes, arrays: Mapping[str, Array]) -> Classifier:
    """Raises `ValueError` unless the arrays are whole and safe to run."""
    features = list_features(classes._units, classes.scales, classes._units.ndim)
    n_ranges = 1 + sum(kind == "level" and reach == 0 for kind, _, reach in features)
    shapes = {"site_size": (), "accuracy": (), "n_tested": (), "ranges": (n_ranges,), "tones": (2, N_TONES + 1)}
    size, accuracy, n_tested, ranges, tones = checked_arrays(arrays, shapes)
    if size not in (get_site_size(classes.scales), get_site_size(classes.scales) // 2):
        raise ValueError("site_size does not suit the scales")
    if not 0 <= accuracy <= 1 or n_tested < 0 or min(ranges[0], *tones[:, -1]) < 1e-9:
        raise ValueError("accuracy, ranges or tones are out of range")
    histogram = None
    if "shades" in arrays and classes._units.ndim == 3:
        (histogram,) = checked_arrays(arrays, {"shades": (1 + classes.n_classes, N_BINS)})
    as_is = matched = _ensemble(arrays, "", classes.n_classes, len(features))
    if any(name.startswith("matched_") for name in arrays):
        matched = _ensemble(arrays, "matched_", classes.n_classes, len(features))
    return Classifier(int(size), as_is, matched, ranges, tones, float(accuracy), int(n_tested), histogram)


def _ensemble(arrays: Mapping[str, Array], prefix: str, n_classes: int, n_features: int) -> Ensemble:
    n_trees, n_nodes = (np.size(arrays.get(prefix + name, ())) for name in ("roots", "features"))
    if n_nodes > _MAX_NODES:
        raise ValueError(f"the trees have {n_nodes:,} nodes, past the limit of {_MAX_NODES:,}")
    shapes = {
        "roots": (n_trees,),
        **dict.fromkeys(("features", "thresholds", "seconds"), (n_nodes,)),
        "shares": (n_nodes * n_classes,),
        "gains": (n_classes, n_features),
        "offsets": (n_classes,),
    }
    roots, features, thresholds, seconds, shares, gains, offsets = checked_arrays(
        arrays, {prefix + name: shape for name, shape in shapes.items()}
    )
    forest = checked_forest(roots, features, thresholds, seconds, shares.reshape(-1, n_classes), n_features)
    return Ensemble(forest, Linear(gains.astype(np.float32), offsets.astype(np.float32)))
