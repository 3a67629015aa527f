"""A lone object, such as a lesion, that only its dabs' position tells from look-alikes elsewhere."""

from __future__ import annotations

import numpy as np

from mfseg.analysis.cues import Cues
from mfseg.analysis.grids import block_means, enlarge, softmax
from mfseg.compute import Array
from mfseg.models.dabs import marks_every_class, taught_evidence
from mfseg.models.discovered.model import DiscoveredModel
from mfseg.models.taught.saved_cues import FixedCueModel
from mfseg.models.traits import TRAITS
from mfseg.settings import Settings

_CONVINCING = 0.92  # agreement with the dabs above which appearance alone is trusted
_OBJECT_WEIGHT = 0.3
_COMPACT = 0.55  # spread of an object's dabs, relative to that of the analysed area
_SURROUNDED = 1.5  # the background's dabs are at least this much more spread out


def _moments(region: Array) -> tuple[Array, Array]:
    points = np.array(np.nonzero(region), float)
    return points.mean(axis=1), np.cov(points, bias=True) + np.eye(2) / 12


def compact_classes(dabs: Array, valid: Array, n_classes: int) -> list[int]:
    """Labels whose dabs huddle in one place, while another class is dabbed all around the image."""
    if not marks_every_class(dabs, n_classes):
        return []
    whole = np.trace(_moments(valid)[1])
    spreads = [np.sqrt(np.trace(_moments(dabs == label)[1]) / whole) for label in range(1, n_classes + 1)]
    if max(spreads) < _COMPACT:
        return []
    return [index + 1 for index, spread in enumerate(spreads) if spread < min(_COMPACT, max(spreads) / _SURROUNDED)]


def _location_evidence(dabs: Array, valid: Array, n_classes: int, objects: list[int]) -> Array:
    """(K, h, w) log-densities of position: a bell over each object's dabs, uniform for other classes."""
    positions = np.indices(dabs.shape, np.float32)
    evidence = np.full((n_classes, *dabs.shape), -np.log(np.count_nonzero(valid)), np.float32)
    for label in objects:
        centre, spread = _moments(dabs == label)
        offsets = positions - centre[:, None, None]
        # A single dab has no spread of its own; the nearest dab of another class bounds the object.
        nearest = np.square(offsets).sum(axis=0)[(dabs > 0) & (dabs != label)].min()
        roundness = max(np.trace(spread) / 4, nearest / 16 - np.trace(spread) / 4)
        distance = np.einsum(
            "ihw,ij,jhw->hw", offsets, np.linalg.inv(0.6 * spread + 1.2 * roundness * np.eye(2)), offsets
        )
        density = -16 * np.log1p(distance / 30)
        evidence[label - 1] = density - np.log(np.exp(density[valid]).sum())
    return evidence


def object_evidence(appearance: list[Array], dabs: Array, valid: Array, n_classes: int, objects: list[int]) -> Array:
    """(K, h, w) log-odds from position and from each set of `appearance` features."""
    location = _location_evidence(dabs, valid, n_classes, objects)
    background = softmax(3 * location)
    background[np.array(objects) - 1] = 0
    background /= 1 if n_classes - len(objects) == 1 else 1e3  # several backgrounds have only their dabs
    looks = np.mean([taught_evidence(features, dabs, background, valid, 0.8) for features in appearance], axis=0)
    return np.asarray(np.maximum(location - location.max(axis=0), -12) + 1.2 * looks)


def object_model(model: DiscoveredModel, cues: Cues, settings: Settings, dabs: Array) -> FixedCueModel | None:
    """The model that outlines objects, if the dabs huddle and `model` explains them poorly."""
    n_classes = settings.n_classes
    if not TRAITS[model.name].finds_objects or not (objects := compact_classes(dabs, cues.valid, n_classes)):
        return None
    search, beliefs = model.search(np.random.default_rng(settings.seed))
    assert search.dabs is not None
    if search.dab_agreement(beliefs).min() >= _CONVINCING or not marks_every_class(search.dabs, n_classes):
        return None
    looks = ["orientation+brightness", "brightness"]
    appearance = [block_means(cues.features(cue), cues.valid) for cue in looks]
    evidence = object_evidence(appearance, search.dabs, search.valid, n_classes, objects)
    reason = (
        f"The dabs of class {', '.join(map(str, objects))} lie close together and its appearance is not "
        "distinct, so it is outlined as one object around them."
    )
    outlined = FixedCueModel(cues, settings, looks[0], reason)
    outlined._dabs = dabs
    outlined._fixed = enlarge(evidence, 2, cues.valid.shape) * np.float32(_OBJECT_WEIGHT)
    return outlined
