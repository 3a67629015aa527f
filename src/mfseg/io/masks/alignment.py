"""Put a mask's axes in the order and direction of its image's, or refuse a mask that does not lie on the image."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import OTHER, PATIENT, SPACE, Geometry, Z, get_conversion_factor
from mfseg.io.decoding import UnreadableFile
from mfseg.io.source import Source, squeeze_shape
from mfseg.io.volumes import find_depth_axis
from mfseg.notices import Notice

_MOST_DRIFT = 0.25  # A mask's voxel may lie this share of a voxel from the image's, anywhere in the volume.
_MOST_DRIFT_ON_MAP = 0.51  # Map programs disagree on whether a pixel lies at its corner or its centre.


class _Turn(NamedTuple):
    """How a mask's depth, rows and columns must be exchanged and mirrored to become the image's."""

    order: Array  # for each of the image's three axes, the mask's
    is_backward: Array  # for each of the image's three axes, whether the mask's runs the other way


def align_mask(mask: Source, image: Source, name: str) -> Source:
    """Return `mask` with the shape of one plane of `image`, of one volume or of the whole.

    If both files say where they lie, the mask is turned to match. Otherwise they are matched pixel for pixel. The
    result's notices say what was done.
    """
    mask_space = _find_space(mask)
    image_space = _find_space(image)
    mask = replace(mask, notices=())
    are_placed = _are_places_comparable(mask, image)
    if are_placed:
        mask = _turn_onto(mask, image, name)
    mask = _order_stack(mask, image, name)

    mask_shape = squeeze_shape(mask.stack_shape + mask.shape)
    image_shape = squeeze_shape(image.stack_shape + image.shape)
    volume_shape = tuple(image.data.shape[axis] for axis in _list_spatial_axes(image))
    if mask_shape not in (image_shape, squeeze_shape(volume_shape), squeeze_shape(image.shape)):
        raise UnreadableFile(f"The shape of {name} is {mask_shape}, but the image's is {image_shape}. They must match.")
    if are_placed:
        return mask

    if mask_space and image_space and len(mask_shape) > 2:
        _check_unplaced(mask_space, image_space, mask_shape, name)
        if not (_name_frame(mask_space) or _name_frame(image_space)):
            return mask
        text = f"{name} and the image do not both say where they lie, so they were matched voxel for voxel."
    elif _is_calibrated_otherwise(mask.geometry, image.geometry):
        text = f"{name} has another pixel size or position than the image, but was matched pixel for pixel."
    else:
        return mask
    return replace(mask, notices=(Notice("mask-reading", f"{text} Check that it lies over the image."),))


def _is_calibrated_otherwise(mask: Geometry, image: Geometry) -> bool:
    """Tell whether two planes that both kept a calibration differ in it. An origin of 0 says nothing."""
    factor = get_conversion_factor(mask.unit, image.unit)
    if not (mask.pixel_size and image.pixel_size and factor):
        return False
    mask_origin = mask.affine[-3:-1, -1] * factor
    image_origin = image.affine[-3:-1, -1]
    if mask_origin.any() and (np.abs(mask_origin - image_origin) > image.pixel_size).any():
        return True
    return not np.allclose(np.multiply(mask.pixel_size, factor), image.pixel_size, rtol=0.02, atol=0)


def _list_spatial_axes(source: Source) -> list[int]:
    """Return the axes of `source.data` that are its depth, if it has one, its rows and its columns."""
    depth_axis = find_depth_axis(source)
    plane_axes = source.label_axes[-2:]
    if depth_axis is None:
        return plane_axes
    return [depth_axis, *plane_axes]


def _find_space(source: Source) -> Geometry | None:
    """Return the geometry of depth, rows and columns, or None if the image has no depth."""
    axes = _list_spatial_axes(source)
    if len(axes) < 3:
        return None
    return source.describe_axes().take(axes)


def _list_places(source: Source) -> list[Geometry]:
    """Return where the file may lie, each with three axes, and the likeliest first. A plane is a volume of depth 1."""
    geometry = source.geometry
    if geometry.on_map:
        plane = geometry.take(range(len(geometry.axes))[-2:])
        return [plane.after(Z)] if plane.pixel_size else []
    place = _find_space(source) or geometry.header.get("slice")
    if place is None:
        return []
    place_by_qform = geometry.header.get("qform")
    if place_by_qform and place_by_qform.crs == PATIENT:
        return [place, place_by_qform]
    return [place]


def _name_frame(space: Geometry) -> str:
    """Name the frame of reference in which a file's position can be compared with another's. Return "" for none."""
    if space.on_map:
        return "map"
    if space.crs == PATIENT:
        return PATIENT
    if "nrrd" in space.header:
        return "nrrd"
    if "mrc" in space.header and space.spacing(3):
        return "mrc"
    return ""


def _are_places_comparable(mask: Source, image: Source) -> bool:
    mask_places = _list_places(mask)
    image_places = _list_places(image)
    if not mask_places or not image_places:
        return False
    mask_frame = _name_frame(mask_places[0])
    image_frame = _name_frame(image_places[0])
    if mask_frame or image_frame:
        return mask_frame == image_frame
    # No program turns or mirrors a mask by default, so one that says it is turned is believed.
    return mask_places[0].direction is not None


def _find_grid(source: Source) -> tuple[list[int | None], Array]:
    """Return the three axes of `data` that `_list_places` describes, and their lengths. A plane's depth is None."""
    spatial_axes = source.label_axes[-2:] if source.geometry.on_map else _list_spatial_axes(source)
    axes = [None, *spatial_axes][-3:]
    return axes, np.array([1 if axis is None else source.data.shape[axis] for axis in axes])


def _match_grids(mask: Geometry, image: Geometry, mask_sizes: Array, image_sizes: Array) -> _Turn | None:
    """Return the turn that puts each of the mask's voxels on one of the image's, or None if there is none.

    The (3, 4) matrix from the mask's indices to the image's is compared with the nearest one that only exchanges and
    mirrors axes. Their absolute difference, applied to the far corner, bounds the drift of any voxel.
    """
    if mask.crs != image.crs and mask.crs.startswith("EPSG:") and image.crs.startswith("EPSG:"):
        return None
    mask_affine, mask_unit = mask.get_spatial_affine()
    image_affine, image_unit = image.get_spatial_affine()
    mask_affine[:3] *= get_conversion_factor(mask_unit, image_unit) or 1.0
    to_image = np.linalg.solve(image_affine, mask_affine)[:3]
    order = np.abs(to_image[:, :3]).argmax(axis=1)
    if len(set(order)) < 3 or (mask_sizes[order] != image_sizes).any():
        return None

    is_backward = to_image[range(3), order] < 0
    exact = np.zeros((3, 4))
    exact[range(3), order] = np.where(is_backward, -1, 1)
    exact[:, 3] = is_backward * (image_sizes - 1)
    drift = np.abs(to_image - exact) @ [*(mask_sizes - 1), 1]
    most_drift = _MOST_DRIFT_ON_MAP if image.on_map else _MOST_DRIFT
    if drift.max() <= most_drift:
        return _Turn(order, is_backward)
    return None


def _turn_onto(mask: Source, image: Source, name: str) -> Source:
    """Return the mask with its axes exchanged and mirrored so that it lies on the image."""
    mask_axes, mask_sizes = _find_grid(mask)
    _, image_sizes = _find_grid(image)
    for mask_place, image_place in product(_list_places(mask), _list_places(image)):
        turn = _match_grids(mask_place, image_place, mask_sizes, image_sizes)
        if turn:
            break
    else:
        raise UnreadableFile(
            f"{name} does not lie on the image's grid: its size, spacing, position or tilt differs. "
            "Resample the mask onto the image, or save it with the image's header."
        )
    if list(turn.order) == [0, 1, 2] and not (turn.is_backward & (image_sizes > 1)).any():
        return mask

    roles = list(mask.axes)
    mirrored_axes = []
    for role, position, is_backward in zip("ZYX", turn.order, turn.is_backward, strict=True):
        axis = mask_axes[position]
        if axis is not None:
            roles[axis] = role
            if is_backward:
                mirrored_axes.append(axis)
    text = f"The axes of {name} are in another order or direction than the image's; it was turned to match."
    return replace(mask.mirror(mirrored_axes), axes="".join(roles), notices=(Notice("mask-reading", text, "info"),))


def _list_stack_kinds(source: Source) -> dict[int, str]:
    """Return the kind of each of the stack's axes that is longer than 1."""
    axes = source.describe_axes().axes
    return {axis: axes[axis].kind for axis in source.stack_axes if source.data.shape[axis] > 1}


def _order_stack(mask: Source, image: Source, name: str) -> Source:
    """Return the mask with its stack's axes paired with the image's by kind, as far as both files name them."""
    mask_kinds = _list_stack_kinds(mask)
    image_kinds = list(_list_stack_kinds(image).values())
    if OTHER in (*mask_kinds.values(), *image_kinds):
        if len(mask_kinds) < 2 or SPACE not in mask_kinds.values() or SPACE not in image_kinds:
            return mask
        # Only depth can be paired, so every other axis counts as unnamed.
        mask_kinds = {axis: kind if kind == SPACE else OTHER for axis, kind in mask_kinds.items()}
        image_kinds = [kind if kind == SPACE else OTHER for kind in image_kinds]

    positions = {}
    for axis, kind in mask_kinds.items():
        if kind not in image_kinds:
            raise UnreadableFile(
                f"The planes of {name} follow in {kind}, and those of the image do not. "
                "Save the mask with the image's axes."
            )
        positions[axis] = image_kinds.index(kind)
    stored_axes = sorted(mask.stack_axes)
    ordered_axes = sorted(stored_axes, key=lambda axis: positions.get(axis, -1))
    return replace(mask, stack_order=tuple(map(stored_axes.index, ordered_axes)))


def _check_unplaced(mask: Geometry, image: Geometry, shape: tuple[int, ...], name: str) -> None:
    """Refuse the mask of a volume if its equal shape may hide exchanged axes."""
    mask_steps = mask.spacing(3)
    image_steps = image.spacing(3)
    if mask_steps and image_steps and len(set(mask_steps)) > 1:  # Programs save cubes when they know no better.
        if not np.allclose(np.divide(mask_steps, mask_steps[2]), np.divide(image_steps, image_steps[2]), rtol=0.02):
            raise UnreadableFile(
                f"The voxels of {name} measure {_format_steps(mask_steps)}, and those of the image "
                f"{_format_steps(image_steps)}, so its axes may be in another order. Save it with the image's spacing."
            )
    elif mask.axes[0].kind == OTHER and "nifti" in image.header and shape[-3] == shape[-1]:
        raise UnreadableFile(
            f"{name} does not name its axes, and its shape fits the image both as x, y, z and as z, y, x. "
            "Save it as NIfTI, with the image's affine."
        )


def _format_steps(steps: tuple[float, ...]) -> str:
    return "×".join(f"{step:.4g}" for step in steps)
