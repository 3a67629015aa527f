"""Keep the controls and the viewer in step with the kind of image: a plane, a stack or a volume."""

from __future__ import annotations

from typing import Any

from mfseg.io.volumes import NoVolume
from mfseg.widget.layers.planes import Plane
from mfseg.widget.panels.scope import PLANE, VOLUME
from mfseg.widget.requests import Requests


def fit_scope(requests: Requests) -> Plane | None:
    """Offer the scopes that the chosen image allows. Returns what Segment would now take, if there is an image."""
    layer, dims = requests.settings.image.layer, requests.viewer.dims
    plane = requests.plane(scope=PLANE) if layer is not None and layer.ndim <= dims.ndim else None
    if plane is None or plane.n_planes == 1:
        requests.scope.offer(None, "", False)
        return plane
    try:
        volume = requests.plane(scope=VOLUME)
    except NoVolume as reason:
        requests.scope.offer(layer, str(reason), False)
        return plane
    requests.scope.offer(layer, "", dims.ndisplay == 3)
    return volume if requests.scope.value == VOLUME else plane


def turn_from_channels(dims: Any, plane: Plane) -> bool:
    """napari shows the last two axes, so bands that are stored last make an image a sliver. Returns whether so."""
    skipped = dims.ndim - len(plane.axes)
    if dims.ndisplay != 2 or "C" not in plane.axes or plane.axes.index("C") + skipped not in dims.displayed:
        return False
    wanted = [axis + skipped for axis in plane.spanned[-2:]]
    dims.order = (*(axis for axis in dims.order if axis not in wanted), *wanted)
    return True


def turn_to_volume(dims: Any, plane: Plane) -> None:
    """napari's 3-D view shows the last three axes, though one of them may hold channels or time."""
    wanted = [axis + dims.ndim - len(plane.axes) for axis in plane.spanned]
    if plane.volumes and dims.ndisplay == 3 and sorted(dims.displayed) != wanted:
        dims.order = (*(axis for axis in dims.order if axis not in wanted), *wanted)
