"""A `Transfer` as named arrays, and back, with every check that arrays from a file need."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.features.network import N_FEATURES, PATCH_SIZES, suits_network
from mfseg.features.pixels import list_pixel_features
from mfseg.models.supervised.classifier import Classifier
from mfseg.models.supervised.ensemble import Linear
from mfseg.models.supervised.rows import UNKNOWN_IMAGE, Rows
from mfseg.models.supervised.stored import classifier_arrays, classifier_of
from mfseg.models.transfer.classifier import C2, NETWORK, TEXTURE, Memory, NetworkClassifier, Transfer
from mfseg.models.transfer.ridge import Reference
from mfseg.sampling.model import Classes, checked_arrays

MAX_SAMPLES = 12_000


def transfer_of(classes: Classes) -> Transfer:
    """Return the classifier of classes that must have one."""
    transfer: Transfer | None = classes._transfer()
    if transfer is None:
        raise ValueError("The result holds only one class, so there is nothing to learn from. Paint a second class.")
    return transfer


def write_transfer(transfer: Transfer) -> dict[str, Array]:
    """Return a classifier as the named arrays that a file holds."""
    arrays: dict[str, Any] = classifier_arrays(transfer.texture)
    arrays |= {"weights": transfer.weights, "refits": transfer.refits, "lacked_weights": transfer.lacked_weights}
    parts = {"c2_": transfer.c2, "texture_": transfer.reference}
    if network := transfer.network:
        arrays |= {"patch_size": network.patch_size, "shown": network.shown, "factors": network.factors}
        parts["network_"] = network.reference
    arrays |= {prefix + name: value for prefix, part in parts.items() if part for name, value in vars(part).items()}
    if memory := transfer.memory:
        arrays |= {"image_ranges": memory.ranges, **_rows_arrays(memory.sites, "sites_")}
        if memory.patches:
            arrays |= _rows_arrays(memory.patches, "patches_")
            del arrays["patches_values"]  # they are the network's samples
        if memory.pixels:
            arrays |= _rows_arrays(memory.pixels, "pixels_")
    return {name: np.asarray(values) for name, values in arrays.items()}


def _rows_arrays(rows: Rows, prefix: str) -> dict[str, Array]:
    columns = {**vars(rows), "targets": rows.targets.astype(np.float16)}
    return {prefix + name: column for name, column in columns.items()}


def read_transfer(classes: Classes, arrays: Mapping[str, Array]) -> Transfer:
    """Return the classifier that the arrays of a file hold. Raise `ValueError` unless they are whole."""
    texture = classifier_of(classes, arrays)
    count = classes.n_classes
    n_features = texture.as_is.linear.gains.shape[1]
    weights, refits, lacked = checked_arrays(arrays, {"weights": (3,), "refits": (), "lacked_weights": ()})
    if weights.min() < 0 or not weights[TEXTURE] or abs(weights.sum() - 1) > 1e-6:
        raise ValueError("the weights do not sum to 1")
    c2 = network = None
    if weights[C2]:
        c2 = Linear(*_checked_floats(arrays, {"c2_gains": (count, n_features), "c2_offsets": (count,)}))
    if weights[NETWORK]:
        reference = _checked_reference(arrays, "network_", N_FEATURES)
        (factors,) = _checked_floats(arrays, {"factors": (len(reference.samples) + 1, count)})
        size, shown = checked_arrays(arrays, {"patch_size": (), "shown": (2,)})
        if not (
            suits_network(classes._units) and PATCH_SIZES[0] <= size <= PATCH_SIZES[1] and shown[1] - shown[0] > 1e-4
        ):
            raise ValueError("patch_size or shown is out of range")
        network = NetworkClassifier(float(size), shown, reference, factors)
    texture_reference = _checked_reference(arrays, "texture_", n_features) if "texture_samples" in arrays else None
    memory = _checked_memory(classes, arrays, texture, network) if "image_ranges" in arrays else None
    return Transfer(texture, weights, c2, network, texture_reference, bool(refits), bool(lacked), memory=memory)


def _checked_memory(
    classes: Classes, arrays: Mapping[str, Array], texture: Classifier, network: NetworkClassifier | None
) -> Memory:
    n_images = len(classes._origin.images)
    (ranges,) = checked_arrays(arrays, {"image_ranges": (n_images, len(texture.ranges))})
    if (ranges[:, 0] < 1e-9).any():
        raise ValueError("image_ranges are out of range")
    sites = _checked_rows(classes, arrays, "sites_", texture.as_is.linear.gains.shape[1])
    patches = None
    if network:
        patches = _checked_rows(
            classes, {**arrays, "patches_values": network.reference.samples.astype(float)}, "patches_", N_FEATURES
        )
    pixels = None
    if "pixels_values" in arrays:
        pixels = _checked_rows(classes, arrays, "pixels_", len(list_pixel_features(classes._units)))
    return Memory(sites, patches, pixels, ranges)


def _checked_rows(classes: Classes, arrays: Mapping[str, Array], prefix: str, n_features: int) -> Rows:
    count = np.size(arrays.get(prefix + "weights", ()))
    shapes = {"values": (count, n_features), "targets": (count, classes.n_classes)}
    columns = {**shapes, **dict.fromkeys(("weights", "images", "anchors"), (count,))}
    values, targets, weights, images, anchors = checked_arrays(
        arrays, {prefix + name: shape for name, shape in columns.items()}
    )
    known_images = np.isin(images, range(UNKNOWN_IMAGE, len(classes._origin.images)))
    if not count or np.abs(values).max() > 65504 or targets.min() < 0 or weights.min() <= 0 or not known_images.all():
        raise ValueError(f"{prefix}values, targets, weights or images are out of range")
    return Rows(values.astype(np.float16), targets.astype(np.float32), weights, images.astype(int), anchors > 0)


def _checked_floats(arrays: Mapping[str, Array], shapes: Mapping[str, tuple[int, ...]]) -> list[Array]:
    return [array.astype(np.float32) for array in checked_arrays(arrays, shapes)]


def _checked_reference(arrays: Mapping[str, Array], prefix: str, n_features: int) -> Reference:
    count = np.size(arrays.get(prefix + "samples", ())) // n_features
    if not 1 <= count <= MAX_SAMPLES:
        raise ValueError(f"{prefix}samples should number from 1 to {MAX_SAMPLES:,}")
    shapes = {"centre": (n_features,), "scales": (n_features,), "samples": (count, n_features), "usual": ()}
    *vectors, samples, usual = checked_arrays(arrays, {prefix + name: shape for name, shape in shapes.items()})
    if usual < 1e-6 or np.abs(vectors).max() > 1e7 or np.abs(samples).max() > 1e4:
        raise ValueError(f"{prefix}usual, centre, scales or samples are out of range")
    centre, scales = (vector.astype(np.float32) for vector in vectors)
    return Reference(centre, scales, samples.astype(np.float16), float(usual))


def encode_array(array: Array) -> Any:
    """Return an array as JSON holds it. Samples would take ten times the room as decimal numbers."""
    if array.dtype != np.float16:
        return array.astype(float).tolist()
    return {"shape": list(array.shape), "float16": base64.b64encode(array.astype("<f2").tobytes()).decode()}


def decode_array(values: Any) -> Array:
    """Return the float array that `encode_array` wrote."""
    try:
        if isinstance(values, dict):
            return np.frombuffer(base64.b64decode(values["float16"]), "<f2").reshape(values["shape"]).astype(float)
        return np.array(values, float)
    except (KeyError, TypeError) as error:
        raise ValueError("an array does not hold numbers") from error
