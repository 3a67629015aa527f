"""A `Transfer` as named arrays of numbers, and back.

The names are part of the stored format of classes, so they never change. Kernels check no bounds, so whatever is read
from a file is checked here. A failed check raises a `ValueError` with a clause that names the fault; the caller puts
that in a sentence that says what to do.
"""

from __future__ import annotations

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.features.multiscale import list_features
from mfseg.features.network import N_FEATURES, PATCH_SIZES, suits_network
from mfseg.features.pixels import list_pixel_features
from mfseg.models.builder import read_array, read_site_size
from mfseg.models.supervised.classifier import Ensemble, TextureClassifier
from mfseg.models.supervised.exposure import N_TONES
from mfseg.models.supervised.forest import restore_forest
from mfseg.models.supervised.logistic import LogisticModel
from mfseg.models.supervised.pixels import N_BINS
from mfseg.models.supervised.samples import UNKNOWN_IMAGE, Rows
from mfseg.models.transfer.classifier import C2, NETWORK, TEXTURE, Memory, NetworkClassifier, Transfer
from mfseg.models.transfer.ridge import LARGEST_SAMPLE_VALUE, Reference
from mfseg.sampling.model import Classes

MAX_SAMPLES = 12_000  # in a reference
_MAX_NODES = 1_000_000  # in a forest
_LARGEST_FLOAT16 = 65504


def write_transfer(transfer: Transfer) -> dict[str, Array]:
    """Return a classifier as the named arrays that a file holds."""
    arrays = _write_texture_classifier(transfer.texture)
    arrays["weights"] = transfer.weights
    arrays["refits"] = transfer.refits
    arrays["lacked_weights"] = transfer.lacked_weights
    network = transfer.network
    if network is not None:
        arrays["patch_size"] = network.patch_size
        arrays["shown"] = network.display_range
        arrays["factors"] = network.factors
    if transfer.c2 is not None:
        arrays |= _write_logistic(transfer.c2, "c2_")
    if transfer.reference is not None:
        arrays |= _write_reference(transfer.reference, "texture_")
    if network is not None:
        arrays |= _write_reference(network.reference, "network_")
    if transfer.memory is not None:
        arrays |= _write_memory(transfer.memory)
    return {name: np.asarray(values) for name, values in arrays.items()}


def read_transfer(classes: Classes, arrays: Mapping[str, Array]) -> Transfer:
    """Return the classifier that the arrays of a file hold. Raise `ValueError` unless they are whole."""
    n_features = len(list_features(classes._units, classes.scales, classes._units.ndim))
    texture = _read_texture_classifier(classes, arrays)
    weights = read_array(arrays, "weights", (3,))
    refits = bool(read_array(arrays, "refits", ()))
    lacked_weights = bool(read_array(arrays, "lacked_weights", ()))
    if weights.min() < 0 or weights[TEXTURE] == 0 or abs(weights.sum() - 1) > 1e-6:
        raise ValueError("the weights do not sum to 1")

    c2 = None
    if weights[C2] > 0:
        c2 = _read_logistic(arrays, "c2_", classes.n_classes, n_features)
    network = None
    if weights[NETWORK] > 0:
        network = _read_network_classifier(classes, arrays)
    reference = None
    if "texture_samples" in arrays:
        reference = _read_reference(arrays, "texture_", n_features)
    memory = None
    if "image_ranges" in arrays:
        memory = _read_memory(classes, arrays, texture, network)
    return Transfer(texture, weights, c2, network, reference, refits, lacked_weights, memory=memory)


def _write_texture_classifier(texture: TextureClassifier) -> dict[str, Any]:
    arrays: dict[str, Any] = {
        "site_size": texture.site_size,
        "accuracy": texture.accuracy,
        "n_tested": texture.n_tested,
        "ranges": texture.ranges,
        "tones": texture.tones,
    }
    arrays |= _write_ensemble(texture.as_is, "")
    if texture.matched is not texture.as_is:
        arrays |= _write_ensemble(texture.matched, "matched_")
    if texture.histogram is not None:
        arrays["shades"] = texture.histogram
    return arrays


def _read_texture_classifier(classes: Classes, arrays: Mapping[str, Array]) -> TextureClassifier:
    features = list_features(classes._units, classes.scales, classes._units.ndim)
    n_levels = sum(feature.kind == "level" and feature.reach == 0 for feature in features)
    site_size = read_site_size(arrays, classes.scales)
    accuracy = read_array(arrays, "accuracy", ())
    n_tested = read_array(arrays, "n_tested", ())
    ranges = read_array(arrays, "ranges", (1 + n_levels,))
    tones = read_array(arrays, "tones", (2, N_TONES + 1))
    smallest_spread = min(ranges[0], *tones[:, -1])
    if not 0 <= accuracy <= 1 or n_tested < 0 or smallest_spread < 1e-9:
        raise ValueError("accuracy, ranges or tones are out of range")

    histogram = None
    if "shades" in arrays and classes._units.ndim == 3:
        histogram = read_array(arrays, "shades", (1 + classes.n_classes, N_BINS))
    as_is = _read_ensemble(arrays, "", classes.n_classes, len(features))
    matched = as_is
    if any(name.startswith("matched_") for name in arrays):
        matched = _read_ensemble(arrays, "matched_", classes.n_classes, len(features))
    return TextureClassifier(site_size, as_is, matched, ranges, tones, float(accuracy), int(n_tested), histogram)


def _write_ensemble(ensemble: Ensemble, prefix: str) -> dict[str, Array]:
    forest = ensemble.forest
    return {
        f"{prefix}roots": forest.roots,
        f"{prefix}features": forest.features,
        f"{prefix}thresholds": forest.thresholds,
        f"{prefix}seconds": forest.seconds,
        f"{prefix}shares": forest.shares.ravel(),
        **_write_logistic(ensemble.logistic, prefix),
    }


def _read_ensemble(arrays: Mapping[str, Array], prefix: str, n_classes: int, n_features: int) -> Ensemble:
    n_trees = _count_values(arrays, f"{prefix}roots")
    n_nodes = _count_values(arrays, f"{prefix}features")
    if n_nodes > _MAX_NODES:
        raise ValueError(f"the trees have {n_nodes:,} nodes, past the limit of {_MAX_NODES:,}")
    forest = restore_forest(
        read_array(arrays, f"{prefix}roots", (n_trees,)),
        read_array(arrays, f"{prefix}features", (n_nodes,)),
        read_array(arrays, f"{prefix}thresholds", (n_nodes,)),
        read_array(arrays, f"{prefix}seconds", (n_nodes,)),
        read_array(arrays, f"{prefix}shares", (n_nodes * n_classes,)).reshape(-1, n_classes),
        n_features,
    )
    return Ensemble(forest, _read_logistic(arrays, prefix, n_classes, n_features))


def _write_logistic(model: LogisticModel, prefix: str) -> dict[str, Array]:
    return {f"{prefix}gains": model.gains, f"{prefix}offsets": model.offsets}


def _read_logistic(arrays: Mapping[str, Array], prefix: str, n_classes: int, n_features: int) -> LogisticModel:
    gains = read_array(arrays, f"{prefix}gains", (n_classes, n_features))
    offsets = read_array(arrays, f"{prefix}offsets", (n_classes,))
    return LogisticModel(gains.astype(np.float32), offsets.astype(np.float32))


def _read_network_classifier(classes: Classes, arrays: Mapping[str, Array]) -> NetworkClassifier:
    reference = _read_reference(arrays, "network_", N_FEATURES)
    factors = read_array(arrays, "factors", (len(reference.samples) + 1, classes.n_classes))
    patch_size = float(read_array(arrays, "patch_size", ()))
    display_range = read_array(arrays, "shown", (2,))
    if not suits_network(classes._units):
        raise ValueError("it holds a network's classifier, but for images that the network cannot read")
    smallest, largest = PATCH_SIZES
    black, white = display_range
    if not smallest <= patch_size <= largest or white - black <= 1e-4:
        raise ValueError("patch_size or shown is out of range")
    return NetworkClassifier(patch_size, display_range, reference, factors.astype(np.float32))


def _write_reference(reference: Reference, prefix: str) -> dict[str, Any]:
    return {
        f"{prefix}centre": reference.centre,
        f"{prefix}scales": reference.scales,
        f"{prefix}samples": reference.samples,
        f"{prefix}usual": reference.usual_distance,
    }


def _read_reference(arrays: Mapping[str, Array], prefix: str, n_features: int) -> Reference:
    n_samples = _count_values(arrays, f"{prefix}samples") // n_features
    if not 1 <= n_samples <= MAX_SAMPLES:
        raise ValueError(f"{prefix}samples should number from 1 to {MAX_SAMPLES:,}")
    centre = read_array(arrays, f"{prefix}centre", (n_features,))
    scales = read_array(arrays, f"{prefix}scales", (n_features,))
    samples = read_array(arrays, f"{prefix}samples", (n_samples, n_features))
    usual_distance = float(read_array(arrays, f"{prefix}usual", ()))
    if usual_distance < 1e-6 or np.abs([centre, scales]).max() > 1e7 or np.abs(samples).max() > LARGEST_SAMPLE_VALUE:
        raise ValueError(f"{prefix}usual, centre, scales or samples are out of range")
    return Reference(centre.astype(np.float32), scales.astype(np.float32), samples.astype(np.float16), usual_distance)


def _write_memory(memory: Memory) -> dict[str, Array]:
    arrays = {"image_ranges": memory.ranges}
    arrays |= _write_rows(memory.sites, "sites_")
    if memory.patches is not None:
        arrays |= _write_rows(memory.patches, "patches_")
        del arrays["patches_values"]  # they are stored once, as the network's samples
    if memory.pixels is not None:
        arrays |= _write_rows(memory.pixels, "pixels_")
    return arrays


def _read_memory(
    classes: Classes, arrays: Mapping[str, Array], texture: TextureClassifier, network: NetworkClassifier | None
) -> Memory:
    ranges = read_array(arrays, "image_ranges", (len(classes._origin.images), len(texture.ranges)))
    if (ranges[:, 0] < 1e-9).any():
        raise ValueError("image_ranges are out of range")
    sites = _read_rows(classes, arrays, "sites_", texture.as_is.logistic.gains.shape[1])
    patches = None
    if network is not None:
        with_patch_values = {**arrays, "patches_values": network.reference.samples.astype(float)}
        patches = _read_rows(classes, with_patch_values, "patches_", N_FEATURES)
    pixels = None
    if "pixels_values" in arrays:
        pixels = _read_rows(classes, arrays, "pixels_", len(list_pixel_features(classes._units)))
    return Memory(sites, patches, pixels, ranges)


def _write_rows(rows: Rows, prefix: str) -> dict[str, Array]:
    return {
        f"{prefix}values": rows.values,
        f"{prefix}targets": rows.targets.astype(np.float16),
        f"{prefix}weights": rows.weights,
        f"{prefix}images": rows.images,
        f"{prefix}anchors": rows.anchors,
    }


def _read_rows(classes: Classes, arrays: Mapping[str, Array], prefix: str, n_features: int) -> Rows:
    n_rows = _count_values(arrays, f"{prefix}weights")
    values = read_array(arrays, f"{prefix}values", (n_rows, n_features))
    targets = read_array(arrays, f"{prefix}targets", (n_rows, classes.n_classes))
    weights = read_array(arrays, f"{prefix}weights", (n_rows,))
    images = read_array(arrays, f"{prefix}images", (n_rows,))
    anchors = read_array(arrays, f"{prefix}anchors", (n_rows,))
    image_numbers = [UNKNOWN_IMAGE, *range(len(classes._origin.images))]
    if (
        n_rows == 0
        or np.abs(values).max() > _LARGEST_FLOAT16
        or targets.min() < 0
        or weights.min() <= 0
        or not np.isin(images, image_numbers).all()
    ):
        raise ValueError(f"{prefix}values, targets, weights or images are out of range")
    return Rows(values.astype(np.float16), targets.astype(np.float32), weights, images.astype(int), anchors > 0)


def _count_values(arrays: Mapping[str, Array], name: str) -> int:
    """Return the size of an array, or 0 if there is none of that name."""
    return int(np.size(arrays.get(name, ())))


def encode_array(array: Array) -> Any:
    """Return an array as JSON can hold it. Samples are in base 64, since decimals would take ten times the room."""
    if array.dtype != np.float16:
        return array.astype(float).tolist()
    encoded = base64.b64encode(array.astype("<f2").tobytes()).decode()
    return {"shape": list(array.shape), "float16": encoded}


def decode_array(values: Any) -> Array:
    """Return the float array that `encode_array` wrote."""
    try:
        if isinstance(values, dict):
            flat = np.frombuffer(base64.b64decode(values["float16"]), "<f2")
            return flat.reshape(values["shape"]).astype(float)
        return np.array(values, float)
    except (KeyError, TypeError) as error:
        raise ValueError("an array does not hold numbers") from error
