"""What describes a class whether or not it scales: level, contrast, grain size and direction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg.image.derivatives import N_DIRECTIONS
from mfseg.image.grids import average_by_class, sample_labelled_sites
from mfseg.image.octaves import Octaves
from mfseg.image.prepared import PreparedImage
from mfseg.image.pyramid import compute_octave_offset
from mfseg.settings import coarsest_scale

_SAMPLE_SIZE = 15_000
_COARSEST_SCALE = 6
_PERIOD = 3.1  # pixels, of the wave that scale 1 would answer most if it were filtered like the later scales


@dataclass(frozen=True)
class Textures:
    """Descriptors of K classes. Each is a (K,) array, with NaN for an empty class.

    With several channels, they describe the blend on which texture is measured, in its own units.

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
    """Describe each class from a sample of its pixels."""
    places = np.unravel_index(sample_labelled_sites(labels, _SAMPLE_SIZE), labels.shape)
    sample_labels = labels[places]

    units = prepared.units
    bands = np.array([band[places] for band in prepared.channels], float)
    levels = units.grey((bands.T * units.spreads + units.offsets).T)
    means = average_by_class(levels[None], sample_labels, n_classes)[:, 0]
    squares = np.square(levels - means[sample_labels - 1])
    contrasts = np.sqrt(average_by_class(squares[None], sample_labels, n_classes)[:, 0])

    n_scales = min(max(coarsest_scale(labels.shape), 1) + 1, _COARSEST_SCALE)
    energies = np.empty((n_classes, n_scales, N_DIRECTIONS))
    for scale in range(1, n_scales + 1):
        # Without this gain, the filters of the first octaves would move the peak.
        gain = np.exp(-2 * compute_octave_offset(prepared.lattice(2 ** (scale - 1)), hurst=0.0))
        sample = _sample_energies(prepared, scale, places)
        energies[:, scale - 1] = average_by_class(sample, sample_labels, n_classes) * gain
    sizes, directions, strengths = np.transpose([_describe_grain(table) for table in np.nan_to_num(energies)])
    return Textures(means, contrasts, sizes, directions, strengths)


def _sample_energies(prepared: PreparedImage, scale: int, places: tuple[Array, ...]) -> Array:
    """Return the (4, n) energies in the plane at one scale, round the pixels with these coordinates."""
    lattice = prepared.lattice(max(2 ** (scale - 1), 4))
    energies = prepared.measure_once("octaves", None, Octaves).energy(scale, lattice.size)
    cells = tuple(along // factor for along, factor in zip(places, lattice.factors, strict=True))
    return energies[:N_DIRECTIONS].reshape(N_DIRECTIONS, -1).take(np.ravel_multi_index(cells, lattice.shape), axis=1)


def _describe_grain(energies: Array) -> tuple[float, float, float]:
    """Return the size, direction and strength of a grain, from (scales, 4) energies along x, y and the diagonals.

    The size lies at the top of the parabola through the three log energies round the highest. The direction is half
    the angle of the vector (E_y − E_x, E_falling − E_rising), since an image varies least along its grain.
    """
    totals = energies.sum(axis=1)
    totals = totals[totals > 0]
    if len(totals) == 0:
        return np.nan, np.nan, np.nan
    peak = int(totals.argmax())
    size = np.nan
    octave = min(peak, 2)  # in which the direction is measured
    if 0 < peak < len(totals) - 1:
        before, top, after = np.log(totals[peak - 1 : peak + 2])
        size = _PERIOD * 2 ** (peak + 0.5 * (after - before) / (2 * top - before - after + 1e-12))
        octave = peak - 1  # its samples are fine enough to favour no angle

    along_x, along_y, falling, rising = energies[octave]
    axial = along_y - along_x
    diagonal = falling - rising
    direction = np.degrees(np.arctan2(diagonal, axial)) / 2 % 180
    strength = 1.5 * np.hypot(axial, diagonal) / (along_x + along_y + falling + rising + 1e-30)
    return size, float(direction), float(min(strength, 1))
