"""The one image of a folder that is on screen, and the saving of what the user changes in it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from mfseg._jit import Array
from mfseg.batch.study.corrections import correct, labels_of, scribbles_of
from mfseg.batch.study.review import Review
from mfseg.sampling.legend import Legend
from mfseg.widget.layers.colours import label_style
from mfseg.widget.layers.drawings import drawing_reader
from mfseg.widget.layers.following import set_pixel_size
from mfseg.widget.layers.labelled import on_all_planes
from mfseg.widget.layers.owned import OVER, add_drawing_layer, role
from mfseg.widget.layers.planes import Plane
from mfseg.widget.layers.reopening import ROLE as SAVED_LABELS
from mfseg.widget.reader import image_layer, show_texture
from mfseg.widget.requests import FOLDER_CLASSES, Requests


@dataclass
class _Shown:
    name: str
    revision: int
    image: Any
    layer: Any = None  # of the labels that its file holds
    labels: Array | None = None  # as they were last saved,
    scribbles: Array | None = None  # and these


class Reviewing:
    def __init__(self, requests: Requests, review: Review) -> None:
        self._requests, self._viewer, self.review = requests, requests.viewer, review
        self._shown: _Shown | None = None

    @property
    def name(self) -> str | None:
        return self._shown.name if self._shown else None

    @property
    def is_chosen(self) -> bool:
        """Whether the Image list names the folder's image."""
        return bool(self._shown and self._shown.image == self._requests.settings.image.layer)

    def show(self, name: str, with_labels: bool = True) -> Plane:
        """In place of the image before, whose corrections are saved first."""
        shown, review, requests = self._shown, self.review, self._requests
        self.save(only_painted=True)
        if not (
            shown
            and (shown.name, shown.revision) == (name, review[name].revision)
            and shown.image in self._viewer.layers
        ):
            shown = self._open(name)
        requests.settings.image.choose(shown.image)
        plane = requests.plane()
        if with_labels and shown.layer not in self._viewer.layers and review[name].labels:
            self._add_labels(shown, plane)
        return plane

    def _open(self, name: str) -> _Shown:
        job, requests = self.review.reader(), self._requests
        try:
            data, options, _ = image_layer(self.review.image_path(name), job.channel_axis, job.stack, job.series)
        except ValueError:
            self.close()
            self._shown = _Shown(name, -1, None)  # so that Next moves on from it
            raise
        image = Image(data, **options)
        image.metadata[FOLDER_CLASSES] = self.review.job().classes
        show_texture(image)
        if job.volume:
            requests.scope.remember_volume(image)
        earlier, self._shown = self._shown, _Shown(name, self.review[name].revision, image)
        self._viewer.add_layer(image)
        self._remove(earlier)
        image.name = options["name"]  # without the number that napari adds while a namesake is there
        requests.settings.image.choose(image)
        if job.pixel_size:
            set_pixel_size([image], requests.plane(), job.pixel_size, job.unit or requests.plane().geometry().unit)
        return self._shown

    def _add_labels(self, shown: _Shown, plane: Plane) -> None:
        requests, labelled = self._requests, labels_of(self.review, shown.name)
        shown.labels, legend = labelled.labels.astype(np.uint8).reshape(plane.stack_shape), labelled.legend
        record = {"role": SAVED_LABELS, "names": list(legend.names), "colours": list(legend.colours)}
        shown.layer = Labels(
            plane.embed(shown.labels),
            name=f"{shown.image.name} saved labels",
            opacity=0.4,
            metadata={"mfseg": record, OVER: str(shown.image.unique_id)},
            **label_style(legend, len(plane.axes)),
            **plane.placement(True),
        )
        self._viewer.add_layer(shown.layer)
        requests.brush.set_legend(legend)
        requests.settings.count.set_value(max(len(legend.names), 2))
        requests.labels.choose(shown.layer)
        if (scribbles := scribbles_of(self.review, shown.name)) is not None:
            shown.scribbles = scribbles.astype(np.uint8).reshape(plane.stack_shape)
            layer = add_drawing_layer(self._viewer, plane, "scribbles", legend)
            layer.data, layer.mode = plane.embed(shown.scribbles), "pan_zoom"
            requests.scribbles.attach(shown.image, layer)

    def save(self, only_painted: bool = False) -> bool:
        """Replace the image's labels with those on screen, if they differ. Returns whether they did.

        With `only_painted`, a new result counts only if scribbles or the brush had a part in it.
        """
        shown = self._shown
        if shown is None or shown.image not in self._viewer.layers:
            return False
        plane, layer = self._requests.plane(shown.image), self._requests.labels_by_image.of(shown.image)
        if layer is None or role(layer) not in (SAVED_LABELS, "labels", "stack labels"):
            layer = shown.layer
        drawn = self._requests.scribbles.of(shown.image)
        scribbles = None if drawn is None else on_all_planes(drawn, plane)
        scribbles = scribbles if scribbles is not None and scribbles.any() else None
        new_scribbles = scribbles is not None and not np.array_equal(scribbles, shown.scribbles)  # type: ignore[arg-type]
        by_hand = layer == shown.layer or self._requests.outcomes.of(shown.image).layers.was_painted(layer)
        if layer is None or (only_painted and not (new_scribbles or by_hand)):
            return False
        labels = self._labels_in(layer, plane, shown)
        if not new_scribbles and np.array_equal(labels, shown.labels):  # type: ignore[arg-type]
            return False
        legend: Legend = self._requests.brush.legend(max(int(labels.max()), 2))
        correct(self.review, shown.name, labels, scribbles, legend)
        shown.labels, shown.scribbles, shown.revision = labels, scribbles, self.review[shown.name].revision
        if shown.layer is not None and layer != shown.layer:
            shown.layer.data = plane.embed(labels)
        return True

    def _labels_in(self, layer: Any, plane: Plane, shown: _Shown) -> Array:
        if layer == shown.layer and shown.labels is not None:
            return plane.extract(np.asarray(layer.data), shown.labels)
        if (whole := on_all_planes(layer, plane)) is not None:
            return whole
        labels = np.zeros(plane.stack_shape, np.uint8) if shown.labels is None else shown.labels.copy()
        latest = self._requests.outcomes.of(shown.image).latest
        own = latest.request.plane if latest else plane
        labels[own.index] = drawing_reader(layer, own, self._viewer)()
        return labels

    def close(self) -> None:
        self._remove(self._shown)
        self._shown = None

    def _remove(self, shown: _Shown | None) -> None:
        """Only what the review and its runs made. A truth that the user drew stays."""
        if shown is None or shown.image is None:
            return
        over = str(shown.image.unique_id)
        ours = [
            one
            for one in self._viewer.layers
            if one.metadata.get(OVER) == over and role(one) not in ("truth", "advice")
        ]
        for layer in (*reversed(ours), shown.image):
            with suppress(ValueError):  # the user has removed it
                self._viewer.layers.remove(layer)
