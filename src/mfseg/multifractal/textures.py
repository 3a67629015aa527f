"""What describes a class whether or not it scales: level, contrast, grain size and direction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import average_by_class, sample_labelled_sites
from mfseg.image.octaves import Octaves
from mfseg.image.prepared import PreparedImage
from mfseg.image.pyramid import compute_octave_offset
from mfseg.settings import coarsest_scale

_SAMPLE_SIZE = 15_000
_COARSEST = 6
_PERIOD = 3.1  # of the wave that scale 1 would answer most, were it filtered like the later scales


@dataclass(frozen=True)
class Textures:
    """(K,) values, NaN for an empty class. With several channels, they describe the blend, in its own units.

    Attributes
    ----------
    mean_level, contrast : the mean and standard deviation of the pixel values.
    grain_size : in pixels, the period at which contrast peaks; NaN if it has no peak among the scales.
    direction : of the grain in the plane, in degrees anticlockwise from horizontal, from 0 to 180.
    direction_strength : 0 for no direction, 1 for straight stripes.
    """

    mean_level: Array
    contrast: Array
    grain_size: Array
    direction: Array
    direction_strength: Array


def describe_textures(prepared: PreparedImage, labels: Array, n_classes: int) -> Textures:
    octaves, units = prepared.measured("octaves", None, Octaves), prepared.units
    places = np.unravel_index(sample_labelled_sites(labels, _SAMPLE_SIZE), labels.shape)
    owners = labels[places]

    def means(values: Array) -> Array:
        return average_by_class(values[None], owners, n_classes)[:, 0]

    raw = (np.array([channel[places] for channel in prepared.channels], float).T * units.spreads + units.offsets).T
    level = units.grey(raw)
    mean = means(level)
    contrast = np.sqrt(means(np.square(level - np.append(0, mean)[owners])))

    energies = []
    for scale in range(1, min(max(coarsest_scale(labels.shape), 1) + 1, _COARSEST) + 1):
        lattice = prepared.lattice(max(1 << (scale - 1), 4))
        at = tuple(place // factor for place, factor in zip(places, lattice.factors, strict=True))
        sampled = (
            octaves.energy(scale, lattice.size)[:4].reshape(4, -1).take(np.ravel_multi_index(at, lattice.shape), 1)
        )
        gain = np.exp(-2 * compute_octave_offset(lattice.at(1 << (scale - 1)), 0.0))
        energies.append(average_by_class(sampled, owners, n_classes) * gain)
    by_scale = np.nan_to_num(energies).swapaxes(0, 1)
    sizes, angles, strengths = np.transpose([_grain(one) for one in by_scale])
    return Textures(mean, contrast, sizes, angles, strengths)


def _grain(energies: Array) -> tuple[float, float, float]:
    """From (scales, 4) energies along x, y and the falling and rising diagonals."""
    if not (totals := energies.sum(axis=1)).any():
        return np.nan, np.nan, np.nan
    logs, peak = np.log(totals[totals > 0]), int(totals[totals > 0].argmax())
    size = np.nan
    if 0 < peak < len(logs) - 1:
        before, top, after = logs[peak - 1 : peak + 2]
        size = _PERIOD * 2 ** (peak + 0.5 * (after - before) / (2 * top - before - after + 1e-12))
    resolved = min(peak, 2) if np.isnan(size) else peak - 1  # finer samples favour no angle
    along_x, along_y, falling, rising = energies[resolved]
    axial, diagonal = along_y - along_x, falling - rising  # the image varies least along its grain
    strength = 1.5 * np.hypot(axial, diagonal) / (along_x + along_y + falling + rising + 1e-30)
    return size, float(np.degrees(np.arctan2(diagonal, axial)) / 2 % 180), float(min(strength, 1))
