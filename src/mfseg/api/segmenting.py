"""Segment one plane or volume: check the arguments, build the model, and run the sampler."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from mfseg._parallel import one_thread
from mfseg.api.arguments import build_settings, check_room, check_scribbles
from mfseg.image.prepared import PreparedImage, prepare
from mfseg.models.problems import choose_builder, make_problem, resolve_class_count
from mfseg.models.specimen import keep_painted_marks, keep_specimen_marks
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Result
from mfseg.sampling.state import State, run
from mfseg.settings import Settings, class_count_range, lists_settings

N_SUGGESTIONS = 4
_THREADED_PIXELS = 300_000  # in ranking fewer, threads lose more to the GIL than they gain


@lists_settings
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
    image : array
        (H, W), or with one more axis for `channel_axis`. NaN, infinite and masked pixels are left out.
    n_classes : int or "auto"
        The number of classes, K; 2 unless `classes` are given. "auto" finds it, and may find 1.
    mask : (H, W) bool array, optional
        True where the image is to be analysed.
    scribbles : (H, W) int array, optional
        1..K fix a pixel's class and teach it; 0 leaves the pixel free.
    channel_axis : int, optional
        The axis that holds colours or bands.
    spacing : (dz, dy, dx), optional
        In any one unit. It makes the image one volume, and every (H, W) here (Z, H, W).
    classes : Classes, optional
        Classes fitted earlier, from `Result.classes` or `teach`, which are applied unchanged.
        Scribbles then correct their labels, where they are painted and where the image looks alike.
    {settings}

    Returns
    -------
    Result
        Without scribbles, classes are numbered from weak to strong multifractality (the leaders and
        multifractality models), from dark to bright (brightness), or else from low to high contrast.

    Raises
    ------
    ValueError
        For bad input, with its cause.

    Examples
    --------
    >>> import mfseg
    >>> image = mfseg.read_image("sample_data/two_classes.tif")
    >>> result = mfseg.segment(image, n_classes=2)
    >>> result.labels.shape == image.shape, bool(result.c2[1] < result.c2[0])
    (True, True)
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
    return run_to_result(states)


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
    """Segment step by step. The arguments are those of `segment`, and are checked at once.

    Returns
    -------
    iterator of State
        One for each iteration.

    Examples
    --------
    >>> import mfseg
    >>> image = mfseg.read_image("sample_data/two_classes.tif")
    >>> [state.iteration for state in mfseg.iterate(image, n_iter=3, burn_in=1)]
    [1, 2, 3]
    """
    chosen = build_settings(n_classes, classes, settings)
    units = classes._units if classes else None
    prepared = prepare(image, chosen, mask, channel_axis, units, spacing)
    return iterate_prepared(prepared, chosen, scribbles, classes)


def iterate_prepared(
    prepared: PreparedImage, chosen: Settings, scribbles: Any, classes: Classes | None
) -> Iterator[State]:
    """Do `iterate` on a prepared image, which keeps its measurements from one run to the next."""
    painted = None
    if scribbles is not None:
        _, most_classes = class_count_range(chosen)
        painted = check_scribbles(scribbles, prepared, most_classes)
    with one_thread(prepared.valid.size < _THREADED_PIXELS):
        if classes:
            classes = classes._adapted_to(prepared.acquisition)
            prepared = keep_painted_marks(prepared.keep_marks((), classes._units), painted)
        else:
            prepared = keep_specimen_marks(prepared, chosen, painted)
        check_room(prepared, chosen, classes)
        resolved = resolve_class_count(prepared, chosen, painted)
        return run(make_problem(prepared, resolved, painted, classes))


def suggest(
    image: Any,
    n_classes: int | str | None = None,
    *,
    mask: Any = None,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    **settings: Any,
) -> list[Result]:
    """Return up to four segmentations that really differ. The arguments are those of `segment`.

    Returns
    -------
    list of Result
        Best first, which is the one that `segment` gives. Each result's `reason` says what it divides by,
        and its `settings` give it again, to refine with scribbles.

    Examples
    --------
    >>> import mfseg
    >>> image = mfseg.read_image("sample_data/two_classes.tif")
    >>> mfseg.suggest(image, n_iter=40)[0].model
    'multifractality'
    """
    chosen = build_settings(n_classes, None, settings)
    prepared = prepare(image, chosen, mask, channel_axis, None, spacing)
    results = []
    for suggested in iterate_suggestions(prepared, chosen):
        results.append(run_to_result(iterate_prepared(prepared, suggested, None, None)))
    return results


def iterate_suggestions(prepared: PreparedImage, chosen: Settings) -> Iterator[Settings]:
    """Yield the settings of each suggestion. The first does not wait for the others."""
    prepared = keep_specimen_marks(prepared, chosen, None)
    check_room(prepared, chosen, None)
    settings = resolve_class_count(prepared, chosen, None)
    for suggested in islice(choose_builder(settings).suggest(prepared, settings), N_SUGGESTIONS):
        yield suggested.reported()


def run_to_result(states: Iterator[State]) -> Result:
    """Run the sampler to its end, and return the result of its last state."""
    (last_state,) = deque(states, maxlen=1)
    return last_state.result()
