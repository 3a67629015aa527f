"""Generated images whose objects are known one by one, to fit the splitting of touching objects on.

There are heaps of particles that touch and overlap, particles that have fused into one, objects with lobes, and
networks of cracks. Their masks are as a segmentation gives them: a little fat or lean, and rough or smooth.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from mfseg._jit import Array

KINDS = ("particles", "lobes", "cracks", "fused")
_SHAPE = (256, 256)


def make_scene(kind: str, seed: int) -> tuple[Array, Array, Array]:
    """Return a grey image, the mask of its objects, and the true objects numbered from 1."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    if kind == "particles":
        truth = _draw_particles(rng)
    elif kind == "fused":
        fused = ndimage.gaussian_filter((_draw_particles(rng) > 0) * 1.0, rng.uniform(1.5, 4)) > 0.5
        truth, _ = ndimage.label(fused, np.ones((3, 3)))
    elif kind == "lobes":
        field = _draw_noise(rng, rng.uniform(4, 12))
        truth, _ = ndimage.label(field > rng.uniform(0, 0.9), np.ones((3, 3)))
    else:
        truth, _ = ndimage.label(_draw_network(rng), np.ones((3, 3)))

    softness = rng.uniform(0.5, 2)
    level = ndimage.gaussian_filter((truth > 0) * 1.0, softness)
    mask = level + rng.uniform(0, 0.08) * _draw_noise(rng, 1.5) > rng.uniform(0.3, 0.55)
    if kind != "particles":
        truth, _ = ndimage.label(mask, np.ones((3, 3)))
    return _photograph(truth, rng), mask, truth


def _draw_noise(rng: np.random.Generator, sigma: float) -> Array:
    field = ndimage.gaussian_filter(rng.standard_normal(_SHAPE), sigma)
    return np.asarray(field / field.std())


def _draw_network(rng: np.random.Generator) -> Array:
    """Draw winding cracks or the walls of cells, of even or uneven width."""
    half_width = np.exp(rng.uniform(0, 1.6) + rng.choice([0, 0.2, 0.4]) * _draw_noise(rng, rng.uniform(2, 8)))
    if rng.random() < 0.5:
        course = _draw_noise(rng, rng.uniform(10, 40))
        return np.asarray(np.abs(course) < half_width * np.hypot(*np.gradient(course)))
    cells = np.argmax([_draw_noise(rng, 14) for _ in range(6)], axis=0)
    return np.asarray(ndimage.distance_transform_edt(ndimage.morphological_gradient(cells, 2) == 0) < half_width)


def _draw_particles(rng: np.random.Generator) -> Array:
    """Drop round, oblong or angular particles, each of which may hide a little of earlier ones."""
    truth = np.zeros(_SHAPE, np.int32)
    typical_radius = np.exp(rng.uniform(np.log(5), np.log(24)))
    spread = rng.uniform(0.1, 0.6)
    stretch = rng.choice([0.1, 0.2, 0.4, 0.7])
    bumpiness = rng.choice([0.01, 0.04, 0.08, 0.16])
    is_angular = rng.random() < 0.25
    overlap = rng.uniform(0.02, 0.25)
    coverage = rng.uniform(0.2, 0.65)
    rows, columns = np.indices(_SHAPE)
    areas = [0]
    for _ in range(600):
        radius = max(typical_radius * np.exp(rng.normal(0, spread)), 3)
        row, column = rng.uniform(0, _SHAPE)
        box = np.s_[
            max(int(row - 2 * radius), 0) : int(row + 2 * radius),
            max(int(column - 2 * radius), 0) : int(column + 2 * radius),
        ]
        place = (rows[box] - row + 1j * (columns[box] - column)) * np.exp(1j * rng.uniform(0, np.pi))
        aspect = np.exp(rng.uniform(0, stretch))
        place = place.real / aspect + 1j * place.imag * aspect
        bumps = sum(
            rng.normal(0, bumpiness * 2 / k) * np.cos(k * np.angle(place) + rng.uniform(0, 7)) for k in (3, 4, 5)
        )
        inside = np.abs(place) < radius * (1 + bumps)
        if is_angular:
            sides = rng.integers(4, 8)
            for angle in (np.arange(sides) + rng.uniform(-0.3, 0.3, sides)) * 2 * np.pi / sides:
                inside &= (place * np.exp(1j * angle)).real < radius * rng.uniform(0.5, 0.8)
        hidden = np.bincount(truth[box][inside], minlength=len(areas))[1:]
        if hidden.sum() <= overlap * inside.sum() and np.all(hidden <= overlap * np.array(areas[1:])):
            truth[box][inside] = len(areas)
            areas.append(inside.sum())
        if sum(areas) > coverage * truth.size:
            break
    return truth


def _photograph(truth: Array, rng: np.random.Generator) -> Array:
    """Give each object its own brightness, a dark or bright rim, and texture inside. Then blur and add noise."""
    borders = ndimage.maximum_filter(truth, 2) != ndimage.minimum_filter(truth, 2)
    rim = np.exp(-ndimage.distance_transform_edt(~borders) / rng.uniform(1, 5))
    levels = np.exp(rng.normal(0, rng.uniform(0, 0.3), truth.max() + 1))
    texture = rng.choice([0, 0.04, 0.1, 0.2]) * _draw_noise(rng, rng.uniform(0.7, 4))
    image = (truth > 0) * levels[truth] * (1 + rng.uniform(-0.6, 0.5) * rim + texture)
    if rng.random() < 0.25:
        image = (truth > 0) * 1.0  # silhouettes, as in transmitted light
    image = ndimage.gaussian_filter(image, rng.uniform(0.5, 1.5))
    return np.asarray(rng.normal(image, rng.choice([0.01, 0.04, 0.1, 0.2])))
