"""A mask's axes put in the order and direction of its image's, or a refusal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import OTHER, PATIENT, SPACE, Geometry, Z, get_conversion_factor
from mfseg.io.decoding import Mirrored, UnreadableFile
from mfseg.io.source import Source, squeezed
from mfseg.io.volumes import depth_axis
from mfseg.notices import Notice

_SLACK = 0.25  # of a voxel, anywhere in the volume
_MAP_SLACK = 0.51  # map programs disagree on whether a pixel lies at its corner or its centre


def aligned(mask: Source, image: Source, name: str) -> Source:
    """Return `mask` with the shape of one plane of `image`, of one volume or of the whole.

    Its notices say what was done.
    """
    ours = _find_space(mask)
    theirs = _find_space(image)
    mask = replace(mask, notices=())
    placed = _are_comparable(_list_places(mask), _list_places(image))
    if placed:
        mask = _turn_onto(mask, image, name)
    mask = _order_stack(mask, image, name)
    shape, whole = (squeezed((*source.stack_shape, *source.shape)) for source in (mask, image))
    if shape not in (whole, squeezed(_measure_sizes(image)), squeezed(image.shape)):
        raise UnreadableFile(f"The shape of {name} is {shape}, but the image's is {whole}. They must match.")
    if not placed and ours is not None and theirs is not None and len(shape) > 2:
        _check_unplaced(ours, theirs, shape, name)
        if _name_frame(ours) or _name_frame(theirs):
            note = f"{name} and the image do not both say where they lie, so they were matched voxel for voxel."
            mask = replace(mask, notices=(Notice("mask-reading", note),))
    elif not placed and _lies_elsewhere(mask.geometry, image.geometry):
        note = f"{name} has another pixel size or position than the image, but was matched pixel for pixel."
        mask = replace(mask, notices=(Notice("mask-reading", note),))
    return mask


def _lies_elsewhere(mask: Geometry, image: Geometry) -> bool:
    """Tell whether two planes that both kept a calibration differ in it. An origin of 0 says nothing."""
    factor = get_conversion_factor(mask.unit, image.unit)
    if not (mask.pixel_size and image.pixel_size and factor):
        return False
    ours, theirs = (np.array([axis.origin for axis in geometry.axes[-2:]]) for geometry in (mask, image))
    moved = ours.any() and (np.abs(ours * factor - theirs) > image.pixel_size).any()
    return bool(moved) or not np.allclose(np.multiply(mask.pixel_size, factor), image.pixel_size, rtol=0.02, atol=0)


def _list_places(source: Source) -> list[Geometry]:
    """Return where the file may lie, each with three axes, and the likeliest first. A plane is a volume of depth 1."""
    geometry = source.geometry
    if geometry.on_map:
        plane = geometry.take(range(len(geometry.axes))[-2:])
        return [plane.after(Z)] if plane.pixel_size else []
    first = _find_space(source) or geometry.header.get("slice")
    other = geometry.header.get("qform")
    if first is None:
        return []
    return [first, other] if other and other.crs == PATIENT else [first]


def _list_spatial_axes(source: Source) -> list[int]:
    depth = depth_axis(source)
    return ([] if depth is None else [depth]) + source.label_axes[-2:]


def _measure_sizes(source: Source) -> tuple[int, ...]:
    return tuple(source.data.shape[axis] for axis in _list_spatial_axes(source))


def _find_space(source: Source) -> Geometry | None:
    axes = _list_spatial_axes(source)
    return source.described().take(axes) if len(axes) == 3 else None


def _name_frame(space: Geometry) -> str:
    """Name the coordinates in which a file's position can be compared with another's."""
    if space.crs == PATIENT or space.on_map:
        return "map" if space.on_map else PATIENT
    if "nrrd" in space.header:
        return "nrrd"
    return "mrc" if "mrc" in space.header and space.spacing(3) else ""


def _are_comparable(mask: list[Geometry], image: list[Geometry]) -> bool:
    """Tell whether two files' places can be compared.

    No program turns or mirrors a mask by default, so one that says it is turned is believed.
    """
    if not (mask and image):
        return False
    if _name_frame(mask[0]) or _name_frame(image[0]):
        return _name_frame(mask[0]) == _name_frame(image[0])
    return mask[0].direction is not None


def _find_grid(source: Source) -> tuple[list[int | None], Array]:
    """Return the axes of `data` that `_list_places` describes, with None for a plane's depth, and their lengths."""
    axes = [None, *(source.label_axes[-2:] if source.geometry.on_map else _list_spatial_axes(source))][-3:]
    return axes, np.array([1 if axis is None else source.data.shape[axis] for axis in axes])


def _match_grids(mask: Geometry, image: Geometry, sizes: Array, wanted: Array) -> tuple[Array, Array] | None:
    """Return the mask's axis for each of the image's, and whether it runs backward. Return None if the grids differ."""
    if mask.crs != image.crs and mask.crs.startswith("EPSG:") and image.crs.startswith("EPSG:"):
        return None
    (ours, unit) = mask.in_space()
    (theirs, into) = image.in_space()
    ours[:3] *= get_conversion_factor(unit, into) or 1.0
    onto = np.linalg.solve(theirs, ours)[:3]  # from the mask's indices to the image's
    order = np.abs(onto[:, :3]).argmax(axis=1)
    backward = onto[range(3), order] < 0
    exact = np.zeros((3, 4))
    exact[range(3), order] = np.where(backward, -1, 1)
    exact[:, 3] = backward * (sizes[order] - 1)
    drift = np.abs(onto - exact) @ [*(sizes - 1), 1]
    fits = len(set(order)) == 3 and (sizes[order] == wanted).all()
    return (order, backward) if fits and drift.max() <= (_MAP_SLACK if image.on_map else _SLACK) else None


def _turn_onto(mask: Source, image: Source, name: str) -> Source:
    """Return the mask with its axes exchanged and mirrored so that it lies on the image."""
    (axes, sizes) = _find_grid(mask)
    wanted = _find_grid(image)[1]
    matches = (
        _match_grids(ours, theirs, sizes, wanted) for ours in _list_places(mask) for theirs in _list_places(image)
    )
    match = next(filter(None, matches), None)
    if match is None:
        raise UnreadableFile(
            f"{name} does not lie on the image's grid: its size, spacing, position or tilt differs. "
            "Resample the mask onto the image, or save it with the image's header."
        )
    order, backward = match
    if list(order) == [0, 1, 2] and not backward[1:].any() and not (backward[0] and wanted[0] > 1):
        return mask
    letters = list(mask.axes)
    mirrored = []
    for at, letter, flipped in zip(order, "ZYX", backward, strict=True):
        axis = axes[at]
        if axis is not None:
            letters[axis] = letter
            mirrored += [axis] if flipped else []
    note = f"The axes of {name} lie otherwise than the image's; it was turned to match."
    return replace(
        mask,
        data=Mirrored(mask.data, tuple(mirrored)),
        gaps=None if mask.gaps is None else Mirrored(mask.gaps, tuple(mirrored)),
        axes="".join(letters),
        notices=(Notice("mask-reading", note, "info"),),
    )


def _order_stack(mask: Source, image: Source, name: str) -> Source:
    """Return the mask with its stack's axes paired with the image's by kind, where both files name them."""
    ours, theirs = (
        {axis: source.described().axes[axis].kind for axis in source.stack_axes if source.data.shape[axis] > 1}
        for source in (mask, image)
    )
    if OTHER in (*ours.values(), *theirs.values()):
        if len(ours) < 2 or SPACE not in ours.values() or SPACE not in theirs.values():
            return mask
        ours, theirs = (
            {axis: kind if kind == SPACE else OTHER for axis, kind in kinds.items()} for kinds in (ours, theirs)
        )
    kinds = list(theirs.values())
    unmatched = [kind for kind in ours.values() if kind not in kinds]
    if unmatched:
        raise UnreadableFile(f"The planes of {name} follow in {unmatched[0]}, and those of the image do not.")
    stack = sorted(mask.stack_axes)
    order = sorted(stack, key=lambda axis: kinds.index(ours[axis]) if axis in ours else -1)
    return replace(mask, stack_order=tuple(map(stack.index, order)))


def _check_unplaced(ours: Geometry, theirs: Geometry, shape: tuple[int, ...], name: str) -> None:
    """Refuse a mask whose equal shape may hide exchanged axes."""
    steps = ours.spacing(3)
    wanted = theirs.spacing(3)
    if steps and wanted and len(set(steps)) > 1:  # programs save cubes of any unit when they know no better
        if not np.allclose(np.divide(steps, steps[2]), np.divide(wanted, wanted[2]), rtol=0.02):
            ours_text, theirs_text = ("×".join(f"{step:.4g}" for step in spacing) for spacing in (steps, wanted))
            raise UnreadableFile(
                f"The voxels of {name} measure {ours_text}, and those of the image {theirs_text}, so its axes may "
                "lie otherwise. Save it with the image's spacing."
            )
    elif ours.axes[0].kind == OTHER and "nifti" in theirs.header and shape[-3] == shape[-1]:
        raise UnreadableFile(
            f"{name} does not name its axes, and its shape fits the image both as x, y, z and as z, y, x. "
            "Save it as NIfTI, with the image's affine."
        )
