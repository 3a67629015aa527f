"""Measure c1 and c2 in regions that are already known, or around each pixel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.api.arguments import check_whole_numbers, rank_regions
from mfseg.image.checks import check_on_grid
from mfseg.image.grids import pool_labels
from mfseg.image.prepared import PreparedImage, prepare
from mfseg.io.decoding import format_shape
from mfseg.models.published.model import LeadersModel
from mfseg.models.specimen import keep_labelled_marks
from mfseg.multifractal.laws import LabelledImage, Law, get_asked_range
from mfseg.multifractal.local import LocalScaling, get_narrowest_window, map_exponents
from mfseg.sampling.estimates import Draws, build_estimate, draw_c2
from mfseg.sampling.results import Estimate
from mfseg.settings import Resolved, Settings, limits, named_settings, resolve


def estimate(
    image: Any,
    labels: Any,
    *,
    mask: Any = None,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    **settings: Any,
) -> Estimate:
    """Measure c1 and c2 in regions that are already known.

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
    labels = check_whole_numbers(check_on_grid(labels, prepared.valid.shape, "the labels"), "The labels")
    prepared = keep_labelled_marks(prepared, labels)
    values, ranks = rank_regions(labels, limits("n_classes")[1])
    ranks *= prepared.valid
    resolved = resolve(chosen, prepared.valid.shape, max(len(values), 2))
    if chosen.model == LeadersModel.name:
        laws, draws = _sample_published_model(prepared, ranks, len(values), resolved)
    else:
        labelled = LabelledImage(prepared, ranks)
        laws = [labelled.measure(rank, get_asked_range(resolved)) for rank in range(1, len(values) + 1)]
        traces = [draw_c2(laws, resolved, chain, resolved.n_iter) for chain in range(chosen.n_chains)]
        draws = Draws(np.stack(traces), resolved.burn_in)
    measured = build_estimate(prepared, ranks, values, laws, draws)
    return replace(measured, notices=(*prepared.notices, *measured.notices))


def _sample_published_model(
    prepared: PreparedImage, labels: Array, n_classes: int, settings: Resolved
) -> tuple[list[Law], Draws]:
    """Run the published model's sampler of c2 with the labels held fixed."""
    model = LeadersModel(prepared, settings, None, None)
    # At each scale, a site has a label only if all the pixels of its block have that label.
    labels_by_scale = []
    for octave in range(len(model.granularity) - 1):
        block = tuple(factor * 2**octave for factor in model.lattice.factors)
        labels_by_scale.append(pool_labels(labels, block, n_classes, pure=True))
    if not labels_by_scale[0].any():
        raise ValueError(
            f"The labelled regions are too thin: none holds a block of {format_shape(model.lattice.factors)} pixels. "
            "Ask for a finer first scale, or label wider regions."
        )
    c2_trace = np.empty((settings.n_chains, settings.n_iter, n_classes))
    for chain in range(settings.n_chains):
        rng = np.random.default_rng([settings.seed, chain])
        parameters = None
        for iteration in range(settings.n_iter):
            parameters = model.update(parameters, labels_by_scale, rng, False)
            c2_trace[chain, iteration] = parameters.c2[:n_classes]
    draws = Draws(c2_trace, settings.burn_in)
    return model.measure_laws(labels_by_scale[0], np.concatenate(draws.kept)), draws


def local_scaling(
    image: Any,
    window: float | None = None,
    *,
    mask: Any = None,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    **settings: Any,
) -> LocalScaling:
    """Map c1 and c2, each measured in a window round every pixel.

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
    prepared = prepare(image, chosen, mask, channel_axis, None, spacing)
    return map_prepared_image(prepared, chosen, window)


def map_prepared_image(prepared: PreparedImage, chosen: Settings, window: float | None) -> LocalScaling:
    """Return `local_scaling` of an image that is already prepared."""
    whole = LabelledImage(prepared, prepared.valid.view(np.uint8))
    scales = get_asked_range(resolve(chosen, prepared.valid.shape, 2))
    if not scales:
        scales = whole.measure(1, None).scales
    narrowest = get_narrowest_window(scales)
    side = max(np.multiply(prepared.valid.shape, prepared.spacing))
    widest = max(2 * side, narrowest)
    if window is None and prepared.valid.ndim == 2:
        window = max(min(64 * 2 ** scales[0], int(side) // 2), narrowest)
    elif window is None:
        window = 2 * narrowest
    elif isinstance(window, bool) or not isinstance(window, Real) or not narrowest <= window <= widest:
        raise ValueError(f"window must be from {narrowest} to {widest:.0f} pixels at scales {scales}, not {window!r}.")
    return map_exponents(prepared, whole, scales, window)
