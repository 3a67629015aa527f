"""A mask's axes put in the order and direction of its image's, or a refusal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfseg.image.geometry import OTHER, PATIENT, SPACE, Geometry, conversion
from mfseg.io.decoding import Mirrored, UnreadableFile
from mfseg.io.source import Source, squeezed
from mfseg.io.volumes import depth_axis

_SLACK = 0.25  # of a voxel, anywhere in the volume


def aligned(mask: Source, image: Source, name: str) -> Source:
    """`mask` with the shape of one plane of `image`, of one volume or of the whole. Its notes say what was done."""
    ours, theirs, mask = _space(mask), _space(image), replace(mask, notes=())
    placed = ours is not None and theirs is not None and _comparable(ours, theirs)
    if placed:
        mask = _turned(mask, image, name)
    mask = _in_order(mask, image, name)
    shape, whole = (squeezed((*one.stack_shape, *one.shape)) for one in (mask, image))
    if shape not in (whole, squeezed(_sizes(image)), squeezed(image.shape)):
        raise UnreadableFile(f"The shape of {name} is {shape}, but the image's is {whole}. They must match.")
    if not placed and ours is not None and theirs is not None and len(shape) > 2:
        _check_unplaced(ours, theirs, shape, name)
        if _frame(ours) or _frame(theirs):
            note = f"{name} and the image do not both say where they lie, so they were matched voxel for voxel."
            mask = replace(mask, notes=(note,))
    return mask


def _axes(source: Source) -> list[int]:
    depth = depth_axis(source)
    return ([] if depth is None else [depth]) + source.label_axes[-2:]


def _sizes(source: Source) -> tuple[int, ...]:
    return tuple(source.data.shape[axis] for axis in _axes(source))


def _space(source: Source) -> Geometry | None:
    return source.described().take(axes) if len(axes := _axes(source)) == 3 else None


def _frame(space: Geometry) -> str:
    """The coordinates in which a file's position can be compared with another's."""
    if space.crs == PATIENT:
        return PATIENT
    return "nrrd" if "nrrd" in space.header else "mrc" * ("mrc" in space.header and space.spacing(3) is not None)


def _comparable(mask: Geometry, image: Geometry) -> bool:
    """No program turns or mirrors a mask by default, so one that says it is turned is believed."""
    if _frame(mask) or _frame(image):
        return _frame(mask) == _frame(image)
    return mask.direction is not None


def _turned(mask: Source, image: Source, name: str) -> Source:
    (ours, unit), (theirs, into) = (one.described().take(_axes(one)).in_space() for one in (mask, image))
    ours[:3] *= conversion(unit, into) or 1.0
    onto = np.linalg.solve(theirs, ours)[:3]  # from the mask's indices to the image's
    sizes, order = np.array(_sizes(mask)), np.abs(onto[:, :3]).argmax(axis=1)
    backward = onto[range(3), order] < 0
    exact = np.zeros((3, 4))
    exact[range(3), order], exact[:, 3] = np.where(backward, -1, 1), backward * (sizes[order] - 1)
    drift = np.abs(onto - exact) @ [*(sizes - 1), 1]
    if len(set(order)) < 3 or tuple(sizes[order]) != _sizes(image) or drift.max() > _SLACK:
        raise UnreadableFile(
            f"{name} does not lie on the image's grid: its size, spacing, position or tilt differs. "
            "Resample it onto the image, or save it with the image's header."
        )
    if list(order) == [0, 1, 2] and not backward.any():
        return mask
    moved, letters = [_axes(mask)[at] for at in order], list(mask.axes)
    for axis, letter in zip(moved, "ZYX", strict=True):
        letters[axis] = letter
    mirrored = tuple(axis for axis, flipped in zip(moved, backward, strict=True) if flipped)
    return replace(
        mask,
        data=Mirrored(mask.data, mirrored),
        gaps=None if mask.gaps is None else Mirrored(mask.gaps, mirrored),
        axes="".join(letters),
        notes=(f"The axes of {name} lie otherwise than the image's; it was turned to match.",),
    )


def _in_order(mask: Source, image: Source, name: str) -> Source:
    """The stack's axes are paired by kind, where both files name them."""
    ours, theirs = (
        {axis: one.described().axes[axis].kind for axis in one.stack_axes if one.data.shape[axis] > 1}
        for one in (mask, image)
    )
    if OTHER in (*ours.values(), *theirs.values()):
        if len(ours) < 2 or SPACE not in ours.values() or SPACE not in theirs.values():
            return mask
        ours, theirs = (
            {axis: kind if kind == SPACE else OTHER for axis, kind in one.items()} for one in (ours, theirs)
        )
    kinds = list(theirs.values())
    if unmatched := [kind for kind in ours.values() if kind not in kinds]:
        raise UnreadableFile(f"The planes of {name} follow in {unmatched[0]}, and those of the image do not.")
    stack = sorted(mask.stack_axes)
    order = sorted(stack, key=lambda axis: kinds.index(ours[axis]) if axis in ours else -1)
    return replace(mask, stack_order=tuple(map(stack.index, order)))


def _check_unplaced(ours: Geometry, theirs: Geometry, shape: tuple[int, ...], name: str) -> None:
    """Equal shapes can hide exchanged axes."""
    steps, wanted = ours.spacing(3), theirs.spacing(3)
    if steps and wanted and len(set(steps)) > 1:  # programs save cubes of any unit when they know no better
        if not np.allclose(np.divide(steps, steps[2]), np.divide(wanted, wanted[2]), rtol=0.02):
            ours_text, theirs_text = ("×".join(f"{step:.4g}" for step in one) for one in (steps, wanted))
            raise UnreadableFile(
                f"The voxels of {name} measure {ours_text}, and those of the image {theirs_text}, so its axes may "
                "lie otherwise. Save it with the image's spacing."
            )
    elif ours.axes[0].kind == OTHER and "nifti" in theirs.header and shape[-3] == shape[-1]:
        raise UnreadableFile(
            f"{name} does not name its axes, and its shape fits the image both as x, y, z and as z, y, x. "
            "Save it as NIfTI, with the image's affine."
        )
