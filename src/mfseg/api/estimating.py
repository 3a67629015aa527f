"""c1 and c2 in regions that are already known, or around each pixel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from mfseg.api.arguments import whole_numbers
from mfseg.features.scale_space import scale_space
from mfseg.image.grids import pool_labels
from mfseg.image.prepared import PreparedImage, on_grid, prepare
from mfseg.models.builder import builder_of
from mfseg.models.specimen import with_labelled
from mfseg.multifractal.local import LocalScaling, local_maps, narrowest_window
from mfseg.multifractal.ranges import Ranges
from mfseg.multifractal.textures import describe_textures
from mfseg.sampling.results import Estimate, summarise
from mfseg.settings import Settings, is_auto, limits, named_settings, resolve, usual_scales


def estimate(
    image: Any,
    labels: Any,
    *,
    mask: Any = None,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    **settings: Any,
) -> Estimate:
    """The posterior of c1 and c2 in regions that are already known.

    Parameters
    ----------
    labels : (H, W) int array
        The regions, with 0 for pixels to leave out.
    image, mask, channel_axis, spacing, **settings
        As in `segment`.

    Returns
    -------
    Estimate
        Its rows follow the positive values that occur in `labels`, in increasing order.

    Examples
    --------
    >>> import mfseg
    >>> image = mfseg.read_image("sample_data/two_classes.tif")
    >>> truth = mfseg.read_image("sample_data/two_classes_truth.tif")
    >>> mfseg.estimate(image, truth).c2_interval.shape
    (2, 2)
    """
    chosen = named_settings(settings)
    prepared = prepare(image, chosen, mask, channel_axis, None, spacing)
    given = whole_numbers(on_grid(labels, prepared.valid.shape, "the labels"), "The labels")
    prepared = with_labelled(prepared, given)
    names = np.unique(given[given > 0])
    if not 1 <= len(names) <= limits("n_classes")[1]:
        raise ValueError(
            f"The labels hold {len(names)} positive values; from 1 to {limits('n_classes')[1]} are needed."
        )
    known = (np.searchsorted(names, given, "right") * prepared.valid).astype(np.uint8)
    count = len(names)
    resolved = resolve(chosen, prepared.valid.shape, max(count, 2))
    model = builder_of(chosen.model).estimator(prepared, resolved)
    blocks = [tuple(factor << up for factor in model.lattice.factors) for up in range(len(model.granularity) - 1)]
    levels = [pool_labels(known, block, count, pure=True) for block in blocks]
    if not levels[0].any():
        raise ValueError(
            f"The labelled regions are too thin: none holds a block of {'×'.join(map(str, blocks[0]))} pixels."
        )
    trace = np.empty((chosen.n_chains, chosen.n_iter, count))
    for chain, draws in enumerate(trace):
        rng, parameters = np.random.default_rng([chosen.seed, chain]), None
        for draw in draws:
            parameters = model.update(parameters, levels, rng, False)
            draw[:] = parameters.c2[:count]
    area = np.bincount(known.ravel(), minlength=count + 1)[1:]
    scaling, textures = (
        model.scaling(levels[0], parameters, np.arange(count)),
        describe_textures(prepared, known, count),
    )
    found = summarise(trace, chosen.burn_in, scaling, area, [int(name) for name in names], textures)
    return replace(found, notices=(*prepared.notices, *found.notices))


def local_scaling(
    image: Any,
    window: float | None = None,
    *,
    mask: Any = None,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    **settings: Any,
) -> LocalScaling:
    """Maps of c1 and c2, measured round each pixel.

    Parameters
    ----------
    window : float, optional
        Its width in pixels. A wider one gives steadier values and softer borders. By default it is 64 times
        the finest detail measured, or half the image if that is less.
    image, mask, channel_axis, spacing, **settings
        As in `segment`.

    Returns
    -------
    LocalScaling
        With the maps as `c1` and `c2`.

    Examples
    --------
    >>> import mfseg
    >>> image = mfseg.read_image("sample_data/two_classes.tif")
    >>> mfseg.local_scaling(image, window=128).c2.shape == image.shape
    True
    """
    chosen = named_settings(settings)
    return local_scaling_of(prepare(image, chosen, mask, channel_axis, None, spacing), chosen, window)


def local_scaling_of(prepared: PreparedImage, chosen: Settings, window: float | None) -> LocalScaling:
    space = scale_space(prepared, usual_scales(prepared.valid.shape, chosen))
    if is_auto(chosen.scales):
        ranges = Ranges(space, space.lattice, True)
        (found,), _ = ranges.choose(space.valid.astype(np.uint8), 1)
        space = space.over(ranges.scales(found))
    least, side = narrowest_window(space.pair), max(np.multiply(prepared.valid.shape, prepared.spacing))
    if window is None:
        window = max(min(64 << space.scales[0], int(side) // 2) if prepared.valid.ndim == 2 else 2 * least, least)
    elif isinstance(window, bool) or not isinstance(window, Real) or not least <= window <= max(2 * side, least):
        raise ValueError(
            f"window must be from {least} to {max(2 * side, least):.0f} pixels at scales {space.pair}, not {window!r}."
        )
    return local_maps(space, window)
