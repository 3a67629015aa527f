"""The entry points for one plane: check the arguments, build the model, run the sampler."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mfseg.analysis.grids import pool_labels
from mfseg.analysis.picture import Picture, check_size, on_grid, prepare
from mfseg.compute import Array
from mfseg.models.families import build_model, site_size_for
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Estimate, Result, summarise
from mfseg.sampling.sampler import Problem
from mfseg.sampling.state import State, run
from mfseg.settings import Settings, limits


def segment(
    image: Any,
    n_classes: int | None = None,
    *,
    mask: Any = None,
    scribbles: Any = None,
    channel_axis: int | None = None,
    classes: Classes | None = None,
    **settings: Any,
) -> Result:
    """Segment an image by texture.

    Parameters
    ----------
    image : (H, W) array, or 3-D with `channel_axis`. NaN, infinite and masked pixels are left out.
    n_classes : the number of classes, K; 2 unless `classes` are given.
    mask : (H, W), True where the image is to be analysed.
    scribbles : (H, W) integers; 1..K fix a pixel's class and teach it, 0 leaves the pixel free.
    channel_axis : the axis that holds colours or bands.
    classes : classes fitted earlier (`Result.classes`), which are applied unchanged.
    **settings : any other field of `Settings`, such as model, scales, n_iter, burn_in, n_chains, seed.

    Without scribbles, classes are numbered from weak to strong multifractality (the leaders and
    multifractality models), from dark to bright (brightness), or else from low to high contrast.
    Bad input raises `ValueError`.
    """
    states = iterate(
        image, n_classes, mask=mask, scribbles=scribbles, channel_axis=channel_axis, classes=classes, **settings
    )
    return deque(states, maxlen=1)[0].result()


def iterate(
    image: Any,
    n_classes: int | None = None,
    *,
    mask: Any = None,
    scribbles: Any = None,
    channel_axis: int | None = None,
    classes: Classes | None = None,
    **settings: Any,
) -> Iterator[State]:
    """Like `segment`, but yield a `State` after every iteration. Arguments are checked at once."""
    chosen = resolve_settings(n_classes, classes, settings)
    picture = prepare(image, chosen, mask, channel_axis, classes._units if classes else None)
    return iterate_picture(picture, chosen, scribbles, classes)


def iterate_picture(picture: Picture, chosen: Settings, scribbles: Any, classes: Classes | None) -> Iterator[State]:
    """`iterate` on a prepared picture, which keeps its measurements from one run to the next."""
    check_size(picture.valid.shape, chosen)
    strokes = None if scribbles is None else checked_scribbles(scribbles, picture, chosen.n_classes)
    dabs = None if strokes is None else pool_labels(strokes, site_size_for(chosen), chosen.n_classes)
    model = build_model(picture, chosen, dabs, classes)
    n_sites = np.count_nonzero(picture.valid) // model.site_size**2
    if classes is None and n_sites < 4 * chosen.n_classes:
        raise ValueError(
            f"The analysed area is too small for {chosen.n_classes} classes at scale {chosen.scales[0]}. "
            "Ask for fewer classes, a finer first scale or a larger area."
        )
    return run(Problem(picture, model, chosen, strokes, dabs, classes))


def estimate(
    image: Any, labels: Any, *, mask: Any = None, channel_axis: int | None = None, **settings: Any
) -> Estimate:
    """The posterior of c1 and c2 in regions that are already known.

    `labels` is (H, W), with 0 for pixels to leave out. Rows of the result follow the positive
    values that occur in it, in increasing order. The other arguments are those of `segment`.
    """
    chosen = Settings(**settings)
    picture = prepare(image, chosen, mask, channel_axis)
    given = _whole_numbers(on_grid(labels, picture.valid.shape, "the labels"), "The labels")
    names = np.unique(given[given > 0])
    if not 1 <= len(names) <= limits("n_classes")[1]:
        raise ValueError(
            f"The labels hold {len(names)} positive values; from 1 to {limits('n_classes')[1]} are needed."
        )
    known = (np.searchsorted(names, given, "right") * picture.valid).astype(np.uint8)
    count = len(names)
    # Every cue shares one estimator, so there is none to choose.
    chosen = replace(chosen, n_classes=max(count, 2), model="leaders" if chosen.model == "leaders" else "brightness")
    model = build_model(picture, chosen, None, None)
    levels = [pool_labels(known, model.site_size << up, count, pure=True) for up in range(len(model.granularity) - 1)]
    if not levels[0].any():
        raise ValueError(
            f"The labelled regions are too thin: none holds a block of {model.site_size}×{model.site_size} pixels."
        )
    trace = np.empty((chosen.n_chains, chosen.n_iter, count))
    for chain, draws in enumerate(trace):
        rng, parameters = np.random.default_rng([chosen.seed, chain]), None
        for draw in draws:
            parameters = model.update(parameters, levels, rng, False)
            draw[:] = parameters.c2[:count]
    area = np.bincount(known.ravel(), minlength=count + 1)[1:]
    return summarise(trace, chosen.burn_in, model.scaling(levels[0], count), area, [int(name) for name in names])


def resolve_settings(n_classes: int | None, classes: Classes | None, settings: dict[str, Any]) -> Settings:
    """The settings of a call. Fitted classes bring their own model, scales and wavelet."""
    if classes is None:
        return Settings(**settings) if n_classes is None else Settings(n_classes, **settings)
    if not isinstance(classes, Classes):
        raise ValueError("classes must come from Result.classes or mfseg.load_classes. For K, use n_classes.")
    if n_classes not in (None, classes.n_classes):
        raise ValueError(f"n_classes is {n_classes}, but the fitted classes number {classes.n_classes}. Leave it out.")
    return Settings(**{**settings, **classes._settings()})


def _whole_numbers(values: Array, name: str) -> Array:
    if values.dtype.kind not in "biu" and not (values.dtype.kind == "f" and (values == np.round(values)).all()):
        raise ValueError(f"{name} must be whole numbers.")
    return values


def checked_scribbles(scribbles: Any, picture: Picture, n_classes: int) -> Array | None:
    strokes = _whole_numbers(on_grid(scribbles, picture.valid.shape, "the scribbles"), "The scribbles")
    if strokes.min() < 0 or strokes.max() > n_classes:
        wrong = strokes.min() if strokes.min() < 0 else strokes.max()
        raise ValueError(
            f"The scribbles hold the value {wrong}, but with {n_classes} classes only 0 (free) to {n_classes} "
            "are allowed. Repaint those strokes or ask for more classes."
        )
    strokes = strokes.astype(np.uint8) * picture.valid
    return strokes if strokes.any() else None
