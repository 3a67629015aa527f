"""From the viewer and the panels to saved work, and back."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import QObject, Signal

from mfseg.io.decoding import explain_failure
from mfseg.io.documents.drawings import MAX_DRAWN_PIXELS, Drawn, Outline
from mfseg.io.documents.work import Work, WorkImage, digest_of
from mfseg.io.images import open_raw
from mfseg.io.limits import check_limit
from mfseg.io.names import IMAGE_SUFFIXES
from mfseg.sampling.legend import Legend
from mfseg.widget.layers import world
from mfseg.widget.layers.colours import label_style
from mfseg.widget.layers.origins import file_of, origin_of
from mfseg.widget.layers.owned import brush_size, move_to, role
from mfseg.widget.panels.controls import debounce
from mfseg.widget.reader import image_layer, show_texture
from mfseg.widget.requests import Requests


class SavedWork(QObject):
    restored = Signal()
    found = Signal(str)  # a missing image has been opened

    def __init__(self, parent: Any, requests: Requests) -> None:
        super().__init__(parent)
        self._viewer, self._settings, self._brush = requests.viewer, requests.settings, requests.brush
        self._scribbles, self._scope = requests.scribbles, requests.scope
        self._truth, self._region = requests.scores.truth, requests.guide.region
        self._missing: list[tuple[WorkImage, Any]] = []  # each with its layer of scribbles
        self.search = debounce(parent, 0, self._find_missing)  # once napari has finished adding a layer
        self._viewer.layers.events.inserted.connect(self._on_insert)

    def gather(self) -> Work:
        current = self._settings.image.layer
        layers = [
            one for one in self._images() if one == current or file_of(one) or self._scribbles.of(one) is not None
        ]
        images = [self._describe(layer) for layer in layers]
        images += [replace(one, strokes=_drawn(layer)) for one, layer in self._missing if layer in self._viewer.layers]
        if not images:
            raise ValueError("There is nothing to save. Open an image first.")
        return Work(
            self._settings.settings(),
            self._brush.legend(),
            tuple(images),
            layers.index(current) if layers else 0,
            self._brush.together.isChecked(),
            _drawn(self._truth.layer),
            _drawn(self._region.layer),
        )

    def restore(self, work: Work) -> list[str]:
        """Adds layers and changes none. Returns what the user should know."""
        try:  # all of them first, so that a damaged file changes nothing
            painted = [_layer_of(image.strokes, "scribbles", work.legend) for image in work.images]
            truth, region = _layer_of(work.truth, "truth", work.legend), _layer_of(work.region, None, work.legend)
        except Exception as error:  # napari has many kinds for bad arguments
            raise ValueError(f"A layer in the saved work is damaged: {explain_failure(error)}") from error
        problems: list[str] = []
        images: list[Any] = []
        for saved in work.images:
            images.append(self._reopen(saved, problems, images))
        for layer in (region, truth, *painted):
            if layer is not None:
                self._viewer.add_layer(layer)
        for saved, image, scribbles in zip(work.images, images, painted, strict=True):
            if image is not None:
                self._join(saved, image, scribbles)
            elif scribbles is not None:
                self._missing.append((saved, scribbles))
        if (current := next((one for one in (images[work.current], *images) if one is not None), None)) is not None:
            self._settings.image.choose(current)  # first: another image drops the suggestion and the bands
        self._settings.set_settings(work.settings)
        self._brush.set_legend(work.legend)
        self._brush.together.setChecked(work.together)
        self._truth.choose(truth)
        self._region.choose(region)
        if current is not None:
            self.restored.emit()
        return problems

    def _images(self) -> list[Any]:
        return [layer for layer in self._viewer.layers if isinstance(layer, Image) and not role(layer)]

    def _describe(self, layer: Any) -> WorkImage:
        axis, fellows = self._settings.channel_choice.chosen(layer)
        path, scribbles = file_of(layer), _drawn(self._scribbles.of(layer))
        return WorkImage(
            layer.name,
            tuple(map(int, world.shape_of(layer))),
            _placement(layer),
            path,
            digest_of(path),
            origin_of(layer).opening,
            axis,
            len(fellows) > 1,
            scribbles,
            self._scope.is_volume(layer),
        )

    def _reopen(self, saved: WorkImage, problems: list[str], taken: list[Any]) -> Any:
        """The image's layer, opened if need be; or None."""
        if (layer := self._already_open(saved, taken)) is not None:
            return layer
        try:
            if saved.path is None:
                raise ValueError("it came from no file.")
            if not (digest := digest_of(saved.path)):
                raise ValueError(f"there is no file {saved.path}.")
            layer = self._read(saved, saved.path)
        except Exception as error:  # whatever one image does, the others and all scribbles come back
            kept = " Its scribbles are kept: open the image, and they rejoin it." * (saved.strokes is not None)
            problems.append(f"“{saved.name}” is missing: {explain_failure(error).rstrip('.')}.{kept}")
            return None
        if digest != saved.digest:
            problems.append(f"{saved.path.name} has changed since the work was saved. Check its scribbles.")
        return layer

    def _already_open(self, saved: WorkImage, taken: list[Any]) -> Any:
        def is_it(layer: Any) -> bool:
            path, opening = file_of(layer), origin_of(layer).opening
            if layer in taken or world.shape_of(layer) != saved.shape:
                return False
            if path is None or saved.path is None:
                return bool(layer.name == saved.name)
            same_series = opening is None or saved.opening is None or opening == saved.opening
            return same_series and bool(saved.digest) and digest_of(path) == saved.digest

        return next(filter(is_it, self._images()), None)

    def _read(self, saved: WorkImage, path: Path) -> Any:
        if saved.opening is None:
            open_raw(path, 0)  # within our limits, and an image: napari would also run a script
        if saved.opening is None and path.suffix.lower() in (*IMAGE_SUFFIXES, ".zarr"):
            layers = self._viewer.open(str(path), plugin="napari", layer_type="image")
        else:
            data, options, _ = image_layer(path, *saved.opening or ())
            layers = [self._viewer.add_image(data, **options)]
            show_texture(layers[0])
        layer = next((one for one in layers if world.shape_of(one) == saved.shape), None)
        if layer is None:
            raise ValueError(f"{path.name} now has shape {world.shape_of(layers[0])}, not {saved.shape}.")
        layer.name = saved.name
        move_to(layer, world.from_json(saved.placement))  # as the user had calibrated it
        return layer

    def _join(self, saved: WorkImage, image: Any, scribbles: Any) -> None:
        self._settings.channel_choice.remember(image, saved.channel_axis, saved.joined)
        if saved.volume:
            self._scope.remember_volume(image)
        if scribbles is None:
            return
        if world.is_unplaced(image):  # opened by hand, without the pixel size that was typed for it
            move_to(image, world.from_json(saved.placement))
        if scribbles.data.shape == saved.shape and saved.strokes and saved.strokes.placement == saved.placement:
            move_to(scribbles, world.from_json(_placement(image)))  # the user may have opened it with another scale
        self._scribbles.attach(image, scribbles)

    def _on_insert(self, event: Any) -> None:
        if self._missing:
            self.search.start()

    def _namesake(self, saved: WorkImage, taken: list[Any]) -> Any:
        """An image that has changed since goes by its name, if no other that is awaited has that name or its file."""
        others = [one for one, _ in self._missing if one is not saved]
        if any(_file_name(one) == _file_name(saved) for one in others):
            return None
        theirs = [self._already_open(one, taken) for one in others if one.path]
        return self._already_open(replace(saved, path=None), [*taken, *theirs])

    def _find_missing(self) -> None:
        layers = self._viewer.layers
        for saved, scribbles in list(self._missing):
            painted = self._scribbles.painted_images()
            image = self._already_open(saved, painted) or self._namesake(saved, painted)
            if scribbles not in layers or image is not None:
                self._missing.remove((saved, scribbles))
            if scribbles in layers and image is not None:
                layers.move(layers.index(scribbles), len(layers))
                self._join(saved, image, scribbles)
                self.found.emit(f"The scribbles of “{saved.name}” have rejoined their image.")


def _file_name(saved: WorkImage) -> str:
    return saved.path.name if saved.path else saved.name


def _placement(layer: Any) -> dict[str, Any]:
    return world.as_json(world.placement(layer))


def _drawn(layer: Any) -> Drawn | None:
    if layer is None:
        return None
    if isinstance(layer, Shapes):
        shapes = zip(layer.shape_type, layer.data, layer.edge_width, layer.face_color, layer.edge_color, strict=True)
        outlines = (
            Outline(kind, np.array(at), float(width), np.array(colours)) for kind, at, width, *colours in shapes
        )
        return Drawn(layer.name, _placement(layer), None, tuple(outlines))
    check_limit(f"The layer “{layer.name}”", world.shape_of(layer), MAX_DRAWN_PIXELS, "pixels to save")
    return Drawn(layer.name, _placement(layer), np.asarray(world.levels_of(layer)[0]))


def _layer_of(drawn: Drawn | None, purpose: str | None, legend: Legend) -> Any:
    if drawn is None:
        return None
    options = {"name": drawn.name, **world.from_json(drawn.placement)}
    if purpose:
        options["metadata"] = {"mfseg": {"role": purpose}}
    if drawn.labels is not None:
        layer = Labels(
            drawn.labels, opacity=0.8 if purpose else 0.2, **label_style(legend, drawn.labels.ndim), **options
        )
        layer.brush_size = brush_size(drawn.labels.shape[-2:])
        return layer
    if purpose == "scribbles":
        raise ValueError("scribbles must be labels, not shapes.")
    shapes = Shapes(ndim=len(options["scale"]), **options)
    for one in drawn.outlines:
        face, edge = one.colours
        shapes.add([one.vertices], shape_type=one.kind, edge_width=one.width, face_color=[face], edge_color=[edge])
    return shapes
