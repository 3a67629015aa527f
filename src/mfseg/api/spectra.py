"""The multifractal spectrum of an image, or of regions of it."""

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
from mfseg.api.arguments import whole_numbers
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
_MOST_ORDERS, _HIGHEST_ORDER = 101, 10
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
    >>> found = mfseg.spectrum(image, truth)
    >>> bool(found.c2[1] < found.c2[0]), found.zeta.shape
    (True, (2, 17))
    """
    asked = None if scales is None else check_scales(scales)
    orders = np.arange(-4, 4.5, 0.5) if q is None else _checked_orders(q)
    if wavelet not in WAVELETS:
        raise ValueError(f"There is no wavelet {wavelet!r}. Choose one of: {', '.join(WAVELETS)}.")
    if not isinstance(p, Real) or not (0.5 <= float(p) <= 16 or p == math.inf):
        raise ValueError(f"p must be from 0.5 to 16 for p-leaders, or infinite for leaders; not {p!r}.")
    if integration is not None and not (isinstance(integration, Real) and 0 <= float(integration) <= 5):
        raise ValueError(f"integration must be from 0 to 5, or None to choose it from hmin; not {integration!r}.")
    prepared = prepare(image, Settings(bands=tuple(bands), marks=marks, seed=seed), mask, channel_axis, None, spacing)
    shape = prepared.valid.shape
    given = np.ones(shape, np.uint8) if labels is None else check_on_grid(labels, shape, "the labels")
    given = whole_numbers(given, "The labels")
    analysis = _analyse(keep_labelled_marks(prepared, given), given, wavelet, float(p), integration, orders, seed)
    return fit_spectrum(analysis, asked)


def _checked_orders(q: Any) -> Array:
    orders = np.asarray(q)
    is_list = orders.ndim == 1 and orders.dtype.kind in "iuf" and 0 < len(orders) <= _MOST_ORDERS
    if not is_list or not (np.abs(orders) <= _HIGHEST_ORDER).all():
        raise ValueError(f"q must list up to {_MOST_ORDERS} numbers from −{_HIGHEST_ORDER} to {_HIGHEST_ORDER}.")
    return orders.astype(float)


def _analyse(
    prepared: PreparedImage, given: Array, name: str, p: float, integration: float | None, q: Array, seed: int
) -> Analysis:
    values = np.unique(given[given > 0])
    if not 1 <= len(values) <= MAX_REGIONS:
        raise ValueError(f"The labels hold {len(values)} positive values; from 1 to {MAX_REGIONS} are needed.")
    ranks = np.searchsorted(values, given, "right").astype(np.uint8)
    analysed = prepared.valid & ~find_flat_sites(prepared, prepared.lattice(1))
    axes, notices = _transformed_axes(prepared)
    boxes = ndimage.find_objects(ranks)
    members = [(ranks[box] == rank) & analysed[box] for rank, box in enumerate(boxes, 1)]

    def transform(index: int) -> list[Array]:
        region = np.where(members[index], prepared.grey[boxes[index]], np.nan)
        return measure_details(region, pywt.Wavelet(name), axes, p)

    magnitudes = parallel_map(transform, range(len(values)))
    maxima = [[float(np.fmax.reduce(scale, axis=None, initial=1e-30)) for scale in region] for region in magnitudes]
    order = _integration_for(maxima) if integration is None else float(integration)

    def summarise(index: int) -> Diagrams:
        return build_diagrams(
            compute_leaders(magnitudes[index], axes, p, order), maxima[index], members[index], axes, q, seed
        )

    return Analysis(
        labels=tuple(map(int, values)),
        image=LabelledImage(prepared, ranks * prepared.valid),
        diagrams=tuple(parallel_map(summarise, range(len(values)))),
        q=q,
        wavelet=name,
        p=p,
        integration=order,
        ndim=len(axes),
        notices=(*prepared.notices, *notices),
    )


def _transformed_axes(prepared: PreparedImage) -> tuple[list[int], list[Notice]]:
    """A volume that is thin or coarsely sampled along one axis is analysed slice by slice, with the slices pooled."""
    shape, steps = prepared.valid.shape, prepared.spacing
    axes = list(range(len(shape)))
    if len(axes) == 2 or (min(shape) >= _THIN_AXIS and max(steps) <= _COARSE_AXIS):
        return axes, []
    axes.remove(dropped := int(np.argmax(steps) if max(steps) > _COARSE_AXIS else np.argmin(shape)))
    text = f"Axis {dropped} is too short or too coarse for 3-D wavelets. The slices across it were analysed together."
    return axes, [Notice("slices-pooled", text, "info")]


def _integration_for(maxima: Sequence[Sequence[float]]) -> float:
    """One order for all regions, in halves, that suits the roughest."""
    needed = [0.0]
    for region in maxima:
        if scales := choose_leader_scales(1, sum(value > 1e-30 for value in region)):
            j = np.arange(scales[0], scales[1] + 1)
            needed.append(_LEAST_REGULARITY - np.polyfit(j, np.log2(region)[j - 1], 1)[0])
    return min(math.ceil(2 * max(needed)) / 2, 5.0)
