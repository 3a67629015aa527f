"""What a worker does to fill the gallery. Nothing here touches Qt."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from PIL import Image

from mfseg._jit import Array
from mfseg.api.segmenting import iterate_prepared, suggestions
from mfseg.models.unsupervised.selection import in_words
from mfseg.report.overlays import views
from mfseg.settings import Settings
from mfseg.widget.jobs.messages import Controls, Finished

_ITERATIONS = 3  # a thumbnail cannot show what more would change
_BOLDNESS = 1.9  # a report's faint tint cannot be read at this size


@dataclass(frozen=True)
class Suggestion:
    settings: Settings  # pinned to its division
    words: str
    thumbnail: bytes  # a PNG file


def same_candidate(first: Settings, second: Settings) -> bool:
    return (first.division, tuple(first.scales)) == (second.division, tuple(second.scales))


def run_suggestions(
    finished: Finished, asked: Settings, colours: Sequence[str], controls: Controls
) -> Iterator[Suggestion]:
    """`asked` are the settings with no suggestion adopted. The result on screen is not computed again."""
    pixels, prepared = _pixels(finished), finished.prepared
    captions = Counter[str]()
    for settings in suggestions(prepared, asked):
        if controls.abandoned:
            return
        captions[words := in_words(settings)] += 1
        labels = finished.result.labels
        if not same_candidate(settings, finished.settings):
            brief = replace(settings, n_iter=_ITERATIONS, burn_in=0, n_chains=1)
            labels = next(islice(iterate_prepared(prepared, brief, None, None), _ITERATIONS - 1, None)).labels
        file = io.BytesIO()
        view = views(pixels.__getitem__, labels.__getitem__, labels.shape, colours, finished.request.plane.spacing)[0]
        Image.blend(view.image, view.overlay, _BOLDNESS).save(file, "PNG", compress_level=1)
        yield Suggestion(settings, words if captions[words] == 1 else f"{words} ({captions[words]})", file.getvalue())


def _pixels(finished: Finished) -> Array:
    """In colour if napari shows it so, and otherwise the blend on which texture is measured."""
    channels = finished.prepared.raw_channels
    if channels is None or len(channels) != 3 or not finished.request.plane.layer.rgb:
        return finished.prepared.grey[..., None]
    return channels.transpose(*range(1, channels.ndim), 0)
