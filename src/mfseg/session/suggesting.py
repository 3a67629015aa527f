"""Other ways to divide an image, which are offered after one click, and which a click adopts."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image
from scipy.optimize import linear_sum_assignment

from mfseg._jit import Array
from mfseg.api.segmenting import iterate_prepared, iterate_suggestions
from mfseg.image.prepared import PreparedImage
from mfseg.models.unsupervised.selection import describe_division
from mfseg.report.overlays import render_views
from mfseg.session.pictures import Picture
from mfseg.session.runs import Run
from mfseg.session.workers import Task, ignore
from mfseg.settings import MODELS, Settings, class_count_range

if TYPE_CHECKING:
    from mfseg.session.session import Session

_ITERATIONS = 3  # a thumbnail cannot show what more would change
_BOLDNESS = 1.9  # a report's faint tint cannot be read in a thumbnail


@dataclass(eq=False)
class Suggestion:
    """One way to divide an image, as its card shows it."""

    settings: Settings  # pinned to its division
    caption: str
    thumbnail: bytes  # a PNG file
    labels: Array  # after a few iterations


class Suggester:
    """Makes the suggestions in the background, and adopts the one that the user picks."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.worker = session.make_worker()

    def suggest(self, picture: Picture, run: Run) -> None:
        """Follow a finished run with suggestions, unless something guided it or the image has them already."""
        session = self._session
        is_guided = run.request.classes or run.request.teachers or picture.is_painted or picture.reviewed
        if is_guided or run.result is None or run.n_classes < 2 or not MODELS[session.settings.model].suggests:
            return
        prepared = run.inputs[0][0]
        if picture.suggested_for is prepared:
            return
        # They go into this very list, so those that come too late for new settings are never shown.
        arrived: list[Suggestion] = []
        picture.suggestions = arrived
        picture.suggested_for = prepared
        asked = session.segmenter.choose_settings(replace(picture, adopted=None))

        def work(task: Task) -> None:
            for suggestion in _make_suggestions(run, asked, picture.legend.colours):
                task.check()
                task.post(arrived.append, suggestion)
                task.post(session.changed.emit)

        self.worker.replace(work, failed=ignore)

    def adopt(self, suggestion: Suggestion) -> None:
        """Divide the image as a suggestion does. Strokes then refine that."""
        picture = self._session.require_picture()
        if not suggestion.settings.numbering:
            # This is decided once. Later strokes may be corrections, which contradict the suggestion on purpose.
            suggestion.settings = replace(suggestion.settings, numbering=_number_like_scribbles(suggestion, picture))
        picture.adopted = suggestion.settings
        self._session.guidance += 1
        self._session.saver.note_change()
        self._session.segmenter.segment()


def divide_alike(first: Settings, second: Settings) -> bool:
    """Return whether two sets of settings stand for the same suggestion."""
    return first.division == second.division and first.scales == second.scales


def _make_suggestions(run: Run, asked: Settings, colours: Sequence[str]) -> Iterator[Suggestion]:
    """Yield each way to divide the image of a run. `asked` are the settings with no suggestion adopted."""
    prepared = run.inputs[0][0]
    uses = Counter[str]()
    for settings in iterate_suggestions(prepared, asked):
        caption = describe_division(settings)
        uses[caption] += 1
        if uses[caption] > 1:
            caption += f" ({uses[caption]})"
        labels = run.labels
        if not divide_alike(settings, run.settings):
            brief = replace(settings, n_iter=_ITERATIONS, burn_in=0, n_chains=1)
            states = iterate_prepared(prepared, brief, None, None)
            labels = next(islice(states, _ITERATIONS - 1, None)).labels
        yield Suggestion(settings, caption, _draw_thumbnail(prepared, labels, colours), labels)


def _draw_thumbnail(prepared: PreparedImage, labels: Array, colours: Sequence[str]) -> bytes:
    pixels = prepared.grey[..., None]
    if prepared.raw_channels is not None and len(prepared.raw_channels) == 3:
        pixels = np.moveaxis(prepared.raw_channels, 0, -1)
    view = render_views(pixels.__getitem__, labels.__getitem__, labels.shape, colours, prepared.spacing)[0]
    file = io.BytesIO()
    Image.blend(view.image, view.overlay, _BOLDNESS).save(file, "PNG", compress_level=1)
    return file.getvalue()


def _number_like_scribbles(suggestion: Suggestion, picture: Picture) -> tuple[int, ...]:
    """Return a number for each class of a suggestion, so that they agree best with the picture's scribbles.

    agreement[k, s] is the share of the pixels painted s + 1 that lie in class k + 1. Its sum over pairs is maximised.
    """
    n_classes = class_count_range(suggestion.settings)[0]
    agreement = 1e-6 * np.eye(n_classes)  # a tie leaves the numbers as they are
    if picture.is_painted:
        scribbles = picture.drawings["scribbles"].make_reader(picture.make_view()).read()
        for paint in range(n_classes):
            counts = np.bincount(suggestion.labels[scribbles == paint + 1], minlength=n_classes + 1)[1:]
            agreement[:, paint] += counts / max(counts.sum(), 1)
    _, numbers = linear_sum_assignment(agreement, maximize=True)
    return tuple((numbers + 1).tolist())
