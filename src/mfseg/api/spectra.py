"""Measure the multifractal spectrum of an image, or of regions of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pywt
from scipy import ndimage

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.api.arguments import check_whole_numbers, rank_regions
from mfseg.image.checks import check_on_grid
from mfseg.image.prepared import PreparedImage, prepare
from mfseg.models.specimen import keep_labelled_marks
from mfseg.multifractal.diagrams import Diagrams, build_diagrams
from mfseg.multifractal.flat import find_flat_sites
from mfseg.multifractal.laws import LabelledImage
from mfseg.multifractal.spectra import Analysis, Spectrum, check_scales, choose_leader_scales, fit_spectrum
from mfseg.multifractal.wavelets import compute_leaders, measure_details
from mfseg.notices import Notice
from mfseg.settings import Settings

MAX_REGIONS = 255
WAVELETS = tuple(f"db{order}" for order in range(1, 7))
_MOST_ORDERS = 101
_HIGHEST_ORDER = 10
_MOST_INTEGRATION = 5
_NO_DETAIL = 1e-30  # This stands for the largest detail at a scale that has none.
_LEAST_REGULARITY = 1.0  # of hmin after integration; nearer 0, the finest scale rules every leader
_THIN_AXIS = 48  # voxels; a shorter axis has too few scales to be transformed
_COARSE_AXIS = 2.0  # times the finest spacing


def spectrum(
    image: Any,
    labels: Any = None,
    *,
    scales: tuple[int, int] | None = None,
    wavelet: str = "db3",
    p: float = math.inf,
    integration: float | None = None,
    q: Sequence[float] | None = None,
    mask: Any = None,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    bands: Sequence[int] = (),
    marks: str = "auto",
    seed: int = 0,
) -> Spectrum:
    """Measure the multifractal spectrum of each labelled region.

    c1, c2, their intervals and the verdict are those of `estimate`. Wavelet leaders add c3, hmin, ζ(q) and D(h), and
    `wavelet`, `p`, `integration`, `q` and `seed` bear only on these.

    Parameters
    ----------
    image, mask, channel_axis, spacing
        As for `segment`. Several channels are blended into one.
    labels : array of int, optional
        A row is made for each positive value, in increasing order. By default the image is one region.
    scales : (int, int), optional
        The first and last scale j of the fit. By default, a range is found for each region.
    wavelet : {"db1", ..., "db6"}
        A Daubechies wavelet. Its number must exceed c1; a lower one fits into smaller regions.
    p : float
        Infinite for leaders. From 0.5 to 16 for p-leaders.
    integration : float, optional
        The order of fractional integration, from 0 to 5. By default it is chosen from hmin.
    q : sequence of float, optional
        The orders of the moments, from −10 to 10. By default −4 to 4 in steps of 0.5.
    bands, marks, seed
        As in `Settings`.

    Returns
    -------
    Spectrum
        c1, c2, c3, hmin, ζ(q), D(h) and the log-scale diagrams, with intervals and tests.

    Notes
    -----
    Only leaders whose whole support lies in a region count. docs/multifractal.md has the formulas.

    References
    ----------
    H. Wendt, S. G. Roux, S. Jaffard and P. Abry, "Wavelet leaders and bootstrap for multifractal analysis of
    images", Signal Processing 89 (2009).

    Examples
    --------
    >>> import mfseg
    >>> image, truth = (mfseg.read_image(f"sample_data/two_classes{end}.tif") for end in ("", "_truth"))
    >>> measured = mfseg.spectrum(image, truth)
    >>> bool(measured.c2[1] < measured.c2[0]), measured.zeta.shape
    (True, (2, 17))
    """
    if scales is not None:
        scales = check_scales(scales)
    orders = _check_orders(q)
    _check_leader_options(wavelet, p, integration)
    settings = Settings(bands=tuple(bands), marks=marks, seed=seed)
    prepared = prepare(image, settings, mask, channel_axis, None, spacing)
    if labels is None:
        labels = np.ones(prepared.valid.shape, np.uint8)
    labels = check_whole_numbers(check_on_grid(labels, prepared.valid.shape, "the labels"), "The labels")
    prepared = keep_labelled_marks(prepared, labels)
    analysis = _analyse_regions(prepared, labels, wavelet, float(p), integration, orders, seed)
    return fit_spectrum(analysis, scales)


def _check_orders(q: Any) -> Array:
    """Return the orders of the moments as an array of floats."""
    if q is None:
        return np.arange(-4, 4.5, 0.5)
    orders = np.asarray(q)
    is_list = orders.ndim == 1 and orders.dtype.kind in "iuf" and 0 < len(orders) <= _MOST_ORDERS
    if not is_list or not (np.abs(orders) <= _HIGHEST_ORDER).all():
        raise ValueError(f"q must list up to {_MOST_ORDERS} numbers from −{_HIGHEST_ORDER} to {_HIGHEST_ORDER}.")
    return orders.astype(float)


def _check_leader_options(wavelet: str, p: Any, integration: Any) -> None:
    if wavelet not in WAVELETS:
        raise ValueError(f"There is no wavelet {wavelet!r}. Choose one of: {', '.join(WAVELETS)}.")
    if not isinstance(p, Real) or not (0.5 <= float(p) <= 16 or p == math.inf):
        raise ValueError(f"p must be from 0.5 to 16 for p-leaders, or infinite for leaders; not {p!r}.")
    if integration is not None and not (isinstance(integration, Real) and 0 <= float(integration) <= _MOST_INTEGRATION):
        raise ValueError(
            f"integration must be from 0 to {_MOST_INTEGRATION}, or None to choose it from hmin; not {integration!r}."
        )


def _analyse_regions(
    prepared: PreparedImage, labels: Array, wavelet: str, p: float, integration: float | None, q: Array, seed: int
) -> Analysis:
    """Transform each region on its own, within its bounding box, and sum up its leaders at every scale."""
    values, ranks = rank_regions(labels, MAX_REGIONS)
    is_analysed = prepared.valid & ~find_flat_sites(prepared, prepared.lattice(1))
    axes, notices = _choose_transformed_axes(prepared)
    boxes = ndimage.find_objects(ranks)
    is_member = [(ranks[box] == rank) & is_analysed[box] for rank, box in enumerate(boxes, 1)]

    def transform(region: int) -> list[Array]:
        pixels = np.where(is_member[region], prepared.grey[boxes[region]], np.nan)
        return measure_details(pixels, pywt.Wavelet(wavelet), axes, p)

    details = parallel_map(transform, range(len(values)))
    largest_details = []  # for each region, at each scale
    for by_scale in details:
        largest_details.append([float(np.fmax.reduce(scale, axis=None, initial=_NO_DETAIL)) for scale in by_scale])
    order = _choose_integration(largest_details) if integration is None else float(integration)

    def summarise(region: int) -> Diagrams:
        leaders = compute_leaders(details[region], axes, p, order)
        return build_diagrams(leaders, largest_details[region], is_member[region], axes, q, seed)

    return Analysis(
        labels=tuple(values),
        image=LabelledImage(prepared, ranks * prepared.valid),
        diagrams=tuple(parallel_map(summarise, range(len(values)))),
        q=q,
        wavelet=wavelet,
        p=p,
        integration=order,
        ndim=len(axes),
        notices=(*prepared.notices, *notices),
    )


def _choose_transformed_axes(prepared: PreparedImage) -> tuple[list[int], list[Notice]]:
    """Return the axes of the wavelet transform. A volume that is coarse or thin along one goes slice by slice."""
    shape = prepared.valid.shape
    axes = list(range(len(shape)))
    if len(axes) == 2:
        return axes, []
    if max(prepared.spacing) > _COARSE_AXIS:
        slice_axis = int(np.argmax(prepared.spacing))
    elif min(shape) < _THIN_AXIS:
        slice_axis = int(np.argmin(shape))
    else:
        return axes, []
    axes.remove(slice_axis)
    text = (
        f"Axis {slice_axis} is too short or too coarse for 3-D wavelets. The slices across it were analysed together."
    )
    return axes, [Notice("slices-pooled", text, "info")]


def _choose_integration(largest_details: Sequence[Sequence[float]]) -> float:
    """Return one order of integration for all regions, in halves, that suits the roughest.

    A region's hmin is the slope of log2(its largest detail) against the scale j. Integration adds its order to that.
    """
    order = 0.0
    for by_scale in largest_details:
        n_scales = sum(detail > _NO_DETAIL for detail in by_scale)
        scales = choose_leader_scales(1, n_scales)
        if scales:
            j = np.arange(scales[0], scales[1] + 1)
            hmin, _ = np.polyfit(j, np.log2(by_scale)[j - 1], 1)
            order = max(order, _LEAST_REGULARITY - hmin)
    return min(math.ceil(2 * order) / 2, float(_MOST_INTEGRATION))
