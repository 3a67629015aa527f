"""The entry points for one plane or volume: check the arguments, build the model, run the sampler."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from mfseg._parallel import one_thread
from mfseg.arguments import check_room, checked_scribbles, resolve_settings, whole_numbers
from mfseg.features.scale_space import scale_space
from mfseg.image.grids import pool_labels
from mfseg.image.prepared import PreparedImage, check_size, on_grid, prepare
from mfseg.models.published.model import LeadersModel
from mfseg.models.registry import build_model, on_sites, settled, with_count
from mfseg.models.supervised.training import learn_from, taught_classes, with_reading
from mfseg.models.unsupervised.ranking import ranked
from mfseg.models.unsupervised.selection import pinned_to, unsupervised_labels
from mfseg.models.unsupervised.uniform import UniformModel
from mfseg.multifractal.local import LocalScaling, local_maps, narrowest_window
from mfseg.multifractal.ranges import Ranges
from mfseg.multifractal.textures import describe_textures
from mfseg.sampling.model import Classes, Model
from mfseg.sampling.results import Estimate, Result, summarise
from mfseg.sampling.sampler import Problem
from mfseg.sampling.state import State, run
from mfseg.settings import Settings, is_auto, limits, named_settings, usual_scales, with_range

N_SUGGESTIONS = 4
_THREADED_PIXELS = 300_000  # in ranking fewer, threads lose more to the GIL than they gain


def segment(
    image: Any,
    n_classes: int | str | None = None,
    *,
    mask: Any = None,
    scribbles: Any = None,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    classes: Classes | None = None,
    **settings: Any,
) -> Result:
    """Segment an image by texture.

    Parameters
    ----------
    image : (H, W) array, or 3-D with `channel_axis`. NaN, infinite and masked pixels are left out.
    n_classes : the number of classes, K; 2 unless `classes` are given. "auto" finds it, and may find 1.
    mask : (H, W), True where the image is to be analysed.
    scribbles : (H, W) integers; 1..K fix a pixel's class and teach it, 0 leaves the pixel free.
    channel_axis : the axis that holds colours or bands.
    spacing : (dz, dy, dx) in any one unit. It makes the image one volume, and every (H, W) here (Z, H, W).
    classes : classes fitted earlier (`Result.classes`), which are applied unchanged.
    **settings : any other field of `Settings`, such as model, scales, n_iter, burn_in, n_chains, seed.

    Without scribbles, classes are numbered from weak to strong multifractality (the leaders and
    multifractality models), from dark to bright (brightness), or else from low to high contrast.
    Bad input raises `ValueError`.
    """
    states = iterate(
        image,
        n_classes,
        mask=mask,
        scribbles=scribbles,
        channel_axis=channel_axis,
        spacing=spacing,
        classes=classes,
        **settings,
    )
    return final(states)


def iterate(
    image: Any,
    n_classes: int | str | None = None,
    *,
    mask: Any = None,
    scribbles: Any = None,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    classes: Classes | None = None,
    **settings: Any,
) -> Iterator[State]:
    """Like `segment`, but yield a `State` after every iteration. Arguments are checked at once."""
    chosen = resolve_settings(n_classes, classes, settings)
    prepared = prepare(image, chosen, mask, channel_axis, classes._units if classes else None, spacing)
    return iterate_prepared(prepared, chosen, scribbles, classes)


def iterate_prepared(
    prepared: PreparedImage, chosen: Settings, scribbles: Any, classes: Classes | None
) -> Iterator[State]:
    """`iterate` on a prepared image, which keeps its measurements from one run to the next."""
    check_room(prepared, chosen, classes)
    most = limits("n_classes")[1] if is_auto(chosen.n_classes) else chosen.n_classes
    strokes = None if scribbles is None else checked_scribbles(scribbles, prepared, most)
    with one_thread(prepared.valid.size < _THREADED_PIXELS):
        chosen = chosen if classes else settled(prepared, chosen, strokes)
        check_size(prepared.valid.shape, chosen)  # more classes may have been found than there is memory for
        model = build_model(prepared, chosen, strokes, classes)
    return run(Problem(prepared, model, chosen, strokes, on_sites(strokes, model.lattice, chosen.n_classes), classes))


def suggest(
    image: Any,
    n_classes: int | str | None = None,
    *,
    mask: Any = None,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    **settings: Any,
) -> list[Result]:
    """Up to four segmentations that really differ, best first. The first is the one that `segment` gives.

    Each result's `reason` says what it divides by, and its `settings` give it again, to refine with strokes.
    """
    chosen = resolve_settings(n_classes, None, settings)
    prepared = prepare(image, chosen, mask, channel_axis, None, spacing)
    return [final(iterate_prepared(prepared, one, None, None)) for one in suggestions(prepared, chosen)]


def suggestions(prepared: PreparedImage, chosen: Settings) -> Iterator[Settings]:
    """The settings of each suggestion. The first does not wait for the others."""
    check_room(prepared, chosen, None)
    chosen = with_count(prepared, chosen, None)
    if chosen.n_classes == 1 or chosen.model in ("leaders", "taught"):
        yield chosen
    else:
        yield from (
            pinned_to(candidate, with_range(chosen)) for candidate in islice(ranked(prepared, chosen), N_SUGGESTIONS)
        )


def final(states: Iterator[State]) -> Result:
    return deque(states, maxlen=1)[0].result()


def teach(
    examples: Iterable[tuple[Any, Any]],
    n_classes: int | None = None,
    *,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    **settings: Any,
) -> Classes:
    """Learn classes from strokes on several images, for `segment(..., classes=...)`.

    `examples` are pairs of an image and its scribbles. Images may differ in size and exposure, and need
    not each show every class. `n_classes` defaults to the highest label painted, and at least 2.
    """
    pairs = list(examples)
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise ValueError("teach needs a list of pairs: [(image, scribbles), ...].")
    if n_classes in (None, "auto") or is_auto(n_classes):
        highest = max(whole_numbers(np.asarray(scribbles), "The scribbles").max(initial=0) for _, scribbles in pairs)
        n_classes = int(np.clip(highest, *limits("n_classes")))
    chosen, images = resolve_settings(n_classes, None, settings), list[PreparedImage]()
    for number, (image, _) in enumerate(pairs, 1):
        with _naming(number):
            images.append(prepare(image, chosen, None, channel_axis, images[0].units if images else None, spacing))
    return teach_prepared([(prepared, pair[1]) for prepared, pair in zip(images, pairs, strict=True)], chosen)


def teach_prepared(examples: Sequence[tuple[PreparedImage, Any]], chosen: Settings) -> Classes:
    """`teach` on images that were prepared in the same units, and keep their measurements."""
    if chosen.model not in ("auto", "taught"):
        raise ValueError(f"The {chosen.model} model cannot learn from several images. Leave the model on auto.")
    painted = []
    chosen = replace(chosen, scales=min(usual_scales(prepared.valid.shape, chosen) for prepared, _ in examples))
    for number, (prepared, scribbles) in enumerate(examples, 1):
        with _naming(number):
            check_size(prepared.valid.shape, chosen)
            if (strokes := checked_scribbles(scribbles, prepared, chosen.n_classes)) is not None:
                painted.append((prepared, strokes))
    if not painted or (classifier := learn_from(painted, chosen, unsupervised_labels)) is None:
        raise ValueError("There is nothing to learn from. Paint strokes of at least two classes.")
    return taught_classes(classifier, painted[0][0], chosen)


@contextmanager
def _naming(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise type(error)(f"In example {number}: {error}") from error


def for_tiles(classes: Classes, sample: Any, chosen: Settings) -> Classes:
    """Classes that read every tile alike: as they read `sample`, channels-last pixels from all over the image."""
    if classes.model != "taught":
        return classes
    return with_reading(classes, prepare(sample, chosen, None, -1, classes._units, classes._units.spacing))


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

    `labels` is (H, W), with 0 for pixels to leave out. Rows of the result follow the positive
    values that occur in it, in increasing order. The other arguments are those of `segment`.
    """
    chosen = named_settings(settings)
    prepared = prepare(image, chosen, mask, channel_axis, None, spacing)
    given = whole_numbers(on_grid(labels, prepared.valid.shape, "the labels"), "The labels")
    names = np.unique(given[given > 0])
    if not 1 <= len(names) <= limits("n_classes")[1]:
        raise ValueError(
            f"The labels hold {len(names)} positive values; from 1 to {limits('n_classes')[1]} are needed."
        )
    known = (np.searchsorted(names, given, "right") * prepared.valid).astype(np.uint8)
    count = len(names)
    # Every cue shares one estimator, so there is none to choose.
    chosen = replace(with_range(chosen), n_classes=max(count, 2), scales=usual_scales(prepared.valid.shape, chosen))
    model: Model = (
        LeadersModel(prepared, chosen, None, None)
        if chosen.model == "leaders"
        else UniformModel(scale_space(prepared, chosen.scales), chosen)
    )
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
    return summarise(trace, chosen.burn_in, scaling, area, [int(name) for name in names], textures)


def local_scaling(
    image: Any,
    window: float | None = None,
    *,
    mask: Any = None,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    **settings: Any,
) -> LocalScaling:
    """Maps of c1 and c2, measured round each pixel in a window that is `window` pixels wide.

    A wider window gives steadier values and softer borders. By default it is 64 times the finest detail measured,
    or half the image if that is less. The other arguments are those of `segment`.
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
