"""Draws what the session has computed as napari layers, and tells it what the user paints on the labels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils.colormaps import Colormap, CyclicLabelColormap
from qtpy.QtCore import QObject

from mfseg._jit import Array
from mfseg.session.pictures import Picture
from mfseg.session.runs import Run
from mfseg.widget.layers import roles, world
from mfseg.widget.layers.handles import get_layer
from mfseg.widget.layers.roles import SAVED, get_role
from mfseg.widget.panels.controls import RECHECK_MS, Seen, are_identical, make_timer
from mfseg.widget.stage import LayerStage

_MAP_COLOURS = {"c1": "viridis", "c2": "magma"}


@dataclass
class _Output:
    """A layer that shows something that the session has computed."""

    layer: Any
    name: str  # that we gave it
    picture: Picture
    plane: Any
    made_from: tuple[Any, ...]  # what the session held when it was drawn; for labels, the run and the edits
    known: Any = None  # for labels, the layer's array as the session last knew it
    is_hidden: bool = False  # by us, and not by the user


class Canvas(QObject):
    """Each image has at most one layer in each role. It is hidden while unwanted, since removing layers is slow."""

    def __init__(self, stage: LayerStage) -> None:
        super().__init__(stage)
        self._viewer = stage.viewer
        self._session = stage.session
        self._outputs_by_image: dict[Any, dict[str, _Output]] = {}
        self._wanted: dict[str, tuple[Any, ...]] = {}  # what the layer of each role is to be made from
        self._seen = Seen()
        self.extras = {"disagreement", "left out"}  # the optional layers that the user wants
        self.recheck = make_timer(stage.parent(), RECHECK_MS, self._find_edits)

    def get_layer(self, role: str = "labels") -> Any:
        """Return one of our layers of the image that is worked on, or None."""
        output = self._outputs.get(role)
        return output.layer if output and output.layer in self._viewer.layers else None

    def set_extra(self, name: str, is_wanted: bool) -> None:
        if is_wanted:
            self.extras.add(name)
        else:
            self.extras.discard(name)
        self._session.changed.emit()

    def flush_edits(self) -> None:
        """Tell the session at once of any paint on the labels. Call this before anything reads or replaces them."""
        if self.recheck.isActive():
            self.recheck.stop()
            self._find_edits()

    def refresh(self) -> None:
        self.flush_edits()
        layers = self._viewer.layers
        self._outputs_by_image = {
            image: outputs for image, outputs in self._outputs_by_image.items() if image in layers
        }
        picture = self._session.picture
        if picture is None or get_layer(picture.source) not in layers:
            return
        self._follow_deletions(picture)
        self._wanted = {}
        if picture.run:
            self._draw_run(picture, picture.run)
        self._draw_measurements(picture)

        is_covered = "objects" in self._wanted or get_role(get_layer(picture.drawings.get("labels"))) == SAVED
        for role, output in self._outputs.items():
            if output.picture is not picture:  # the layer now lies over another of a study's images
                output.picture = picture
                output.name = output.layer.name
                output.layer.data = np.zeros_like(output.layer.data)
                output.known = None
            should_hide = role not in self._wanted or (role == "labels" and is_covered)
            if should_hide != output.is_hidden:
                output.is_hidden = should_hide
                output.layer.visible = not should_hide
        self._restyle(picture)

    @property
    def _outputs(self) -> dict[str, _Output]:
        """The layers of the image that is worked on, by their roles."""
        picture = self._session.picture
        return self._outputs_by_image.setdefault(get_layer(picture.source), {}) if picture else {}

    def _follow_deletions(self, picture: Picture) -> None:
        """Take the deletion of a layer to mean that it is not wanted."""
        for role, output in list(self._outputs.items()):
            if output.layer in self._viewer.layers:
                continue
            del self._outputs[role]
            if role == "labels":
                self._session.drop_result()
            elif role.startswith("local"):
                picture.measured.maps = None
            elif output.is_hidden:
                continue
            elif role == "objects":
                self._session.measurer.show_objects(False)
            else:
                self.set_extra("scale" if role.startswith("labels at") else role.rstrip("0123456789 "), False)

    def _need(self, role: str, *made_from: Any) -> bool:
        """Note that a layer is wanted, and return whether it is missing or out of date."""
        self._wanted[role] = made_from
        return role not in self._outputs or not are_identical(self._outputs[role].made_from, made_from)

    def _draw_run(self, picture: Picture, run: Run) -> None:
        if self._need("labels", run, picture.edits):
            self._draw_labels(picture, run)
        result = run.result
        if result is None:
            return
        if result.left_out is not None and "left out" in self.extras and self._need("left out", result):
            self._draw("left out", run.view, result.left_out.astype(np.uint8), **_style_mask("#ffe000", 1)).contour = 2
        if "uncertainty" in self.extras and self._need("uncertainty", result):
            self._draw("uncertainty", run.view, result.uncertainty, colormap="inferno", opacity=0.7, gamma=0.7)
        for index, colour in enumerate(picture.legend.colours[: run.n_classes]):
            role = f"probability {index + 1}"
            if "probability" in self.extras and self._need(role, result):
                shades = Colormap([colour + "00", colour], name=f"class {colour}")
                self._draw(role, run.view, result.probabilities[index], colormap=shades, opacity=0.7)
        if "scale" in self.extras:
            for size, labels in result.scale_labels.items():
                role = f"labels at {size} px"
                if self._need(role, result):
                    self._draw(role, run.view, labels, cells=run.inputs[0][0].lattice(size).factors)

    def _draw_labels(self, picture: Picture, run: Run) -> None:
        output = self._outputs.get("labels")
        if output is None or output.made_from[0].labels is not run.labels:  # new labels must be seen
            for role, other in self._outputs.items():
                if role == "labels" or role.startswith("local"):
                    other.layer.visible = role == "labels" and not other.is_hidden
        if output and output.picture is picture and (output.layer.name != output.name or output.plane != run.view):
            # A result that was renamed, or is of another plane, becomes the user's.
            del self._outputs["labels"]
            roles.set_role(output.layer, SAVED, picture.legend.filled(output.made_from[0].n_classes))
            if len(output.plane.shape) != len(run.view.shape):
                output.layer.visible = False

        layer = self._draw("labels", run.view, picture.apply_edits(run))
        self._outputs["labels"].known = layer.data.copy()
        for event in ("paint", "labels_update", "set_data"):  # at the end of a stroke, during one, and at an undo
            layer.events[event].connect(self._on_touch)

    def _draw_measurements(self, picture: Picture) -> None:
        measured = picture.measured
        for name, colours in _MAP_COLOURS.items():
            if measured.maps and self._need(f"local {name}", measured.maps):
                view, maps = measured.maps
                values = getattr(maps, name)
                limits = _choose_limits(values, name)
                layer = self._draw(
                    f"local {name}", view, values, colormap=colours, contrast_limits=limits, opacity=0.85
                )
                layer.colorbar.visible = True
                layer.visible = name == "c2"
        objects = measured.objects
        if objects and self._need("objects", objects):
            self._draw("objects", objects.view, objects.numbered.astype(np.int32), opacity=0.6)
        scored = measured.score
        if scored and {"disagreement", "scoring"} <= self.extras and self._need("disagreement", scored):
            self._draw("disagreement", scored.view, scored.wrong, **_style_mask("#ff2020", 0.7))

    def _draw(self, role: str, plane: Any, array: Array, cells: Any = 1, **style: Any) -> Any:
        """Show an array of labels or of floats in the layer of a role, and return that layer."""
        picture = self._session.require_picture()
        data = plane.embed(array)
        placement = plane.place(data.shape, cells)
        output = self._outputs.get(role)
        if output and output.layer.ndim == data.ndim:
            layer = output.layer
            layer.data = data
            world.move_to(layer, placement)
            if isinstance(layer, Image):
                layer.colormap = style["colormap"]
                layer.contrast_limits = style.get("contrast_limits", (0, 1))
        else:
            layer = self._add_layer(role, plane.layer, data, style | placement)
        if role != "labels":
            layer.editable = False  # paint on it would be lost when it is next drawn
        is_hidden = bool(output and output.layer is layer and output.is_hidden)
        self._outputs[role] = _Output(layer, layer.name, picture, plane, self._wanted[role], is_hidden=is_hidden)
        return layer

    def _add_layer(self, role: str, image: Any, data: Array, options: dict[str, Any]) -> Any:
        """Add a layer. New labels become the active layer, unless the user is drawing on another."""
        options |= {"name": f"{image.name} {role}", "metadata": {"mfseg": {"role": role}}}
        layer: Any
        if data.dtype.kind == "f":
            layer = Image(data, rgb=False, **{"contrast_limits": (0, 1), **options})
        elif role.startswith("labels"):
            layer = roles.make_labels(data, role, self._session.names.legend, **options)
        else:
            layer = Labels(data, **options)
        roles.set_over(layer, image)
        layers = self._viewer.layers
        active = layers.selection.active
        is_drawing = active is not None and active.visible and not isinstance(active, Image)
        roles.insert_result(layers, layer, image)
        if role == "labels" and not (is_drawing and get_role(active) in (None, *roles.DRAWN)):
            layers.selection.active = layer
        return layer

    def _restyle(self, picture: Picture) -> None:
        """Follow the names and colours. In a 3-D view, look through the class that surrounds the others."""
        run = picture.run
        see_through = 0
        if run and self._viewer.dims.ndisplay == 3 and run.labels.ndim == len(run.view.shape) == 3:
            see_through = _find_outer_class(run.labels)
        scribbles = get_layer(picture.drawings.get("scribbles"))
        for role, layer, clear_class in (("labels", self.get_layer(), see_through), ("scribbles", scribbles, 0)):
            if get_role(layer) == role and self._seen.differs(role, layer.unique_id, picture.legend, clear_class):
                for name, value in roles.style_labels(picture.legend, layer.ndim, clear_class).items():
                    setattr(layer, name, value)

    def _on_touch(self, event: Any) -> None:
        self.recheck.start()

    def _find_edits(self) -> None:
        for outputs in list(self._outputs_by_image.values()):
            output = outputs.get("labels")
            if output is None or np.shape(output.layer.data) != np.shape(output.known):
                continue
            data = np.asarray(output.layer.data)
            if np.array_equal(data, output.known):
                continue
            painted = np.nonzero(data != output.known)
            output.known = data.copy()
            run = output.made_from[0]
            shown = output.picture.apply_edits(run).astype(data.dtype)
            label_axes = output.plane.source.label_axes[-shown.ndim :]
            shown[tuple(painted[axis] for axis in label_axes)] = data[painted]  # on whichever channel was in view
            self._session.note_labels_edited(output.picture, run, shown)


def _style_mask(colour: str, opacity: float) -> dict[str, Any]:
    return {"colormap": CyclicLabelColormap(colors=["transparent", colour]), "opacity": opacity}


def _choose_limits(values: Array, name: str) -> tuple[float, float]:
    """Return contrast limits for a map of c1 or c2, from a sample of it. c2 is at most 0."""
    odd_step = values.size // 100_000 | 1
    low, high = np.nanquantile(values.ravel()[::odd_step], [0.02, 0.98]).tolist()
    if name == "c2":
        return min(low, -0.02), 0.0
    return low, max(high, low + 0.01)


def _find_outer_class(labels: Array) -> int:
    """Return the class that covers most of a volume's faces, or 0 if the volume has only one class."""
    faces = np.concatenate([labels.take([0, -1], axis) for axis in range(3)], axis=None)
    return int(np.bincount(faces).argmax()) if labels.max() > 1 else 0
