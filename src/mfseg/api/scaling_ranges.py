"""Choose one physical range of scales for many images, so that their c1 and c2 can be compared."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mfseg.api.estimating import estimate
from mfseg.api.images import Image
from mfseg.api.labelled import LabelledImages
from mfseg.image.geometry import get_conversion_factor
from mfseg.image.ground import measure_pixel
from mfseg.settings import Settings, in_pixels, limits, with_range

_SAMPLE_SIDES = {2: 1024, 3: 128}  # of the middle of an image, in which the range is found


@dataclass(frozen=True)
class ScalingRange:
    """A range of scales at a given pixel size."""

    scales: tuple[int, int]
    pixel_length: float
    unit: str

    def __str__(self) -> str:
        finest, coarsest = (pixels * self.pixel_length for pixels in in_pixels(self.scales))
        return f"{finest:.3g} to {coarsest:.3g} {self.unit}"

    def scales_for(self, image: Image) -> tuple[int, int]:
        """Return the scales that cover most nearly the same lengths in this image."""
        _, length, unit = measure_pixel(image.geometry, image.ndim)
        factor = get_conversion_factor(unit, self.unit)
        octaves = 0  # by which this image's pixels are smaller
        if factor:
            octaves = round(math.log2(self.pixel_length / (length * factor)))
        finest, coarsest = self.scales
        lowest, highest = limits("scales")
        octaves = max(octaves, lowest - finest)
        octaves = min(octaves, highest - coarsest)
        return finest + octaves, coarsest + octaves


def apply_scaling_range(settings: Settings, scaling_range: ScalingRange | None, image: Image) -> Settings:
    """Return the settings that measure an image over a shared range, if there is one."""
    if scaling_range is None:
        return settings
    return replace(settings, scaling_range=scaling_range.scales_for(image))


def choose_scaling_range(openers: Iterable[Callable[[], Image | None]], settings: Settings) -> ScalingRange | None:
    """Find a range in the image with the largest pixels, since every other image can then reach it.

    Return None if the settings already say what to measure over, or if no image can be measured.
    """
    if with_range(settings).scaling_range != "found" or settings.model == "leaders":
        return None
    candidates = []
    for open_image in openers:
        with suppress(Exception):  # a bad file is reported when its own turn comes
            image = open_image()
            if image is not None:
                _, length, unit = measure_pixel(image.geometry, image.ndim)
                metres = length * (get_conversion_factor(unit, "m") or 0)
                candidates.append((metres, open_image))
    for _, open_image in sorted(candidates, key=lambda candidate: -candidate[0]):
        with suppress(Exception):
            return _find_range(open_image(), settings)
    return None


def _find_range(image: Image | None, settings: Settings) -> ScalingRange:
    """Return the range that the middle of an image's first plane or volume follows, as one region."""
    assert image is not None
    side = _SAMPLE_SIDES[image.ndim]
    window = tuple(slice(max(size - side, 0) // 2, (size + side) // 2) for size in image.shape)
    pixels = image.read(image.indices()[0], window)
    everything = np.ones(pixels.shape[:-1], np.uint8)
    measured = estimate(
        pixels, everything, channel_axis=-1, spacing=image.spacing, bands=settings.bands, marks=settings.marks
    )
    finest, coarsest = measured.scaling_range[0]
    scales = (round(math.log2(finest)), round(math.log2(coarsest)) - 1)
    _, length, unit = measure_pixel(image.geometry, image.ndim)
    return ScalingRange(scales, length, unit)


def choose_shared_range(images: LabelledImages, settings: Settings) -> ScalingRange | None:
    """Return one range for a set of images, or None for a single image, whose classes each find their own."""
    if len(images.names) < 2:
        return None
    return choose_scaling_range([partial(images.open_image, name) for name in images.names], settings)
