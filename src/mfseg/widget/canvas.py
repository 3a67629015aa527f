"""Draws what the session has computed as napari layers, and keeps the image that is worked on in view."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils.colormaps import Colormap, CyclicLabelColormap
from qtpy.QtCore import QObject

from mfseg._jit import Array
from mfseg.sampling.legend import Legend
from mfseg.session.measuring import FoundObjects
from mfseg.session.pictures import Picture
from mfseg.session.scoring import Scored
from mfseg.widget.layers.colours import label_style, outer_class, restyle
from mfseg.widget.layers.handles import layer_of
from mfseg.widget.layers.planes import Plane
from mfseg.widget.layers.roles import SAVED, insert_quietly, make_metadata, move_to, role
from mfseg.widget.panels.controls import Seen, debounce
from mfseg.widget.stage import LayerStage

_ON_TOP = ("truth", "scribbles", "advice")


@dataclass
class _Output:
    layer: Any
    plane: Any
    name: str
    made_from: Any  # whatever the session held when the layer was last drawn
    known: Array | None = None  # of labels: the layer's pixels as the session last knew them
    is_hidden: bool = False  # by us, and not by the user


class Canvas(QObject):
    """Each picture has at most one layer for each purpose."""

    def __init__(self, stage: LayerStage) -> None:
        super().__init__(stage)
        self._stage = stage
        self._viewer = stage.viewer
        self._session = stage.session
        self._outputs: dict[Picture, dict[str, _Output]] = {}
        self._seen = Seen()
        self.extras = {"disagreement", "left out"}  # the optional layers that are wanted
        self.recheck = debounce(stage.parent(), 80, self.find_edits)

    def layer(self, purpose: str = "labels") -> Any:
        """Return a layer of the image that is worked on, or None."""
        output = self._outputs.get(self._session.picture, {}).get(purpose)  # type: ignore[arg-type]
        return output.layer if output and output.layer in self._viewer.layers else None

    def set_extra(self, name: str, is_wanted: bool) -> None:
        self.extras = self.extras | {name} if is_wanted else self.extras - {name}
        self._session.changed.emit()

    def keep_result(self) -> None:
        """Hand a copy of the result over to the user, hidden, so that later runs leave it alone."""
        picture = self._session.current()
        if picture.run is None or picture.run.result is None:
            raise ValueError("There is no result to keep. Click Segment first.")
        result = picture.run.result
        name = f"labels (K={picture.run.n_classes}, {result.model}, scales {result.settings.scales})"
        self._add_own(
            name, picture.run.view, picture.labels(), self._session.legend(picture.run.n_classes)
        ).visible = False
        self._session.say("Kept a copy as a hidden layer. Choose it under Labels to score or measure it.")

    def refresh(self) -> None:
        session = self._session
        self._outputs = {picture: outputs for picture, outputs in self._outputs.items() if picture in session.pictures}
        picture = session.picture
        if picture is None or layer_of(picture.source) not in self._viewer.layers:
            return
        outputs = self._outputs.setdefault(picture, {})
        self._follow_deletions(picture, outputs)
        if session.segmenter.baseline and self._seen.is_new("baseline", session.segmenter.baseline):
            name, view, labels = session.segmenter.baseline
            self._stage.assign(picture, "labels", self._add_own(name, view, labels, Legend().filled(session.n_classes)))
        shown = outputs.get("labels")
        if picture.run and picture.run.request and not (shown and shown.made_from is picture.run):
            self._put_other_labels_away(picture)

        wanted = set()
        for purpose, made_from, draw in self._list_wanted(picture):
            wanted.add(purpose)
            if purpose not in outputs or outputs[purpose].made_from is not made_from:
                self._show(picture, purpose, made_from, *draw())
        is_covered = "objects" in wanted or role(layer_of(picture.drawings.get("labels"))) == SAVED
        for purpose, output in outputs.items():
            should_hide = purpose not in wanted or (purpose == "labels" and is_covered)
            if should_hide != output.is_hidden:  # removing layers is slow, and can crash napari's renderer
                output.is_hidden = should_hide
                output.layer.visible = not should_hide
        self._restyle(picture)

    def _list_wanted(self, picture: Picture) -> Iterator[tuple[str, Any, Any]]:
        """Yield each layer's purpose, what it shows, and a function that gives its view, its array and its style."""
        run = picture.run
        if run:
            yield "labels", run, lambda: (run.view, picture.labels(), {})
        result = run and run.result
        if run and result:
            if result.left_out is not None and "left out" in self.extras:
                outline = {"colormap": _one_colour("#ffe000"), "opacity": 1, "contour": 2}
                yield "left out", result, lambda: (run.view, result.left_out.astype(np.uint8), outline)
            if "uncertainty" in self.extras:
                heat = {"colormap": "inferno", "opacity": 0.7, "gamma": 0.7}
                yield "uncertainty", result, lambda: (run.view, result.uncertainty, heat)
            for label, colour in enumerate(picture.legend.colours[: run.n_classes] * ("probability" in self.extras), 1):
                shades = {"colormap": Colormap([colour + "00", colour], name=f"class {colour}"), "opacity": 0.7}
                yield (
                    f"probability {label}",
                    result,
                    lambda k=label - 1, style=shades: (run.view, result.probabilities[k], style),
                )
            for size, labels in result.scale_labels.items() if "scale" in self.extras else ():
                site = {"site": run.inputs[0][0].lattice(size).factors}
                yield f"labels at {size} px", result, lambda labels=labels, style=site: (run.view, labels, style)
        maps = picture.measured.get("maps")
        for name, colours in (("c1", "viridis"), ("c2", "magma")) if maps else ():
            yield f"local {name}", maps, lambda name=name, colours=colours: _style_map(maps, name, colours)
        objects = picture.measured.get("objects")
        if isinstance(objects, FoundObjects):
            yield "objects", objects, lambda: (objects.view, objects.numbered.astype(np.int32), {"opacity": 0.6})
        scored = picture.measured.get("score")
        if isinstance(scored, Scored) and {"disagreement", "scoring"} <= self.extras:
            red = {"colormap": _one_colour("#ff2020"), "opacity": 0.7}
            yield "disagreement", scored, lambda: (scored.view, scored.wrong, red)

    def _follow_deletions(self, picture: Picture, outputs: dict[str, _Output]) -> None:
        """Deleting a layer says that it is not wanted."""
        for purpose in [purpose for purpose, output in outputs.items() if output.layer not in self._viewer.layers]:
            was_hidden = outputs.pop(purpose).is_hidden
            if purpose == "labels":
                self._session.drop_result(picture)
            elif purpose == "objects" and not was_hidden:
                self._session.measurer.show_objects(False)
            elif purpose.startswith("local"):
                picture.measured.pop("maps", None)
            elif not was_hidden:
                self.set_extra("scale" if purpose.startswith("labels at") else purpose.rstrip("0123456789 "), False)

    def _put_other_labels_away(self, picture: Picture) -> None:
        other = layer_of(picture.drawings.get("labels"))
        if other is not None:
            other.visible = other.visible and role(other) != SAVED  # it would show through
            self._session.set_drawing(picture, "labels", None)
        for name in ("local c1", "local c2"):
            if self.layer(name) is not None:
                self.layer(name).visible = False
        labels = self.layer()
        if labels is not None and not self._outputs[picture]["labels"].is_hidden:
            labels.visible = True

    def _show(
        self, picture: Picture, purpose: str, made_from: Any, plane: Plane, array: Array, style: dict[str, Any]
    ) -> None:
        style = dict(style)
        placement = plane.placement(array.ndim > len(plane.shape), style.pop("site", 1))
        data = plane.embed(array)
        outputs = self._outputs[picture]
        output = outputs.get(purpose)
        if output and purpose == "labels" and (output.layer.name != output.name or output.plane != plane):
            self._hand_over(picture, outputs.pop(purpose), hide=len(output.plane.shape) != len(plane.shape))
        elif output and output.layer.data.ndim == data.ndim:
            if output.known is not None and output.known.shape == output.layer.data.shape == data.shape:
                is_just_painted = np.asarray(output.layer.data) != output.known
                output.known = data.copy()
                np.copyto(data, output.layer.data, where=is_just_painted)  # `find_edits` takes it in shortly
            output.layer.data = data
            move_to(output.layer, placement)
            for name in {"colormap", "contrast_limits"} & set(style) if isinstance(output.layer, Image) else ():
                setattr(output.layer, name, style[name])
            output.plane, output.made_from = plane, made_from
            self._lock(output.layer, purpose)
            return

        contour = style.pop("contour", 0)
        style |= {"name": f"{plane.layer.name} {purpose}", "metadata": make_metadata(purpose, plane.layer), **placement}
        if data.dtype.kind == "f":
            layer = Image(data, rgb=False, **{"contrast_limits": (0, 1), **style})
            layer.colorbar.visible = purpose.startswith("local")
        else:
            colours = label_style(picture.legend, data.ndim) if purpose.startswith("labels") else {}
            layer = Labels(data, **{"opacity": 0.4, **colours, **style})
            layer.contour = contour
        self._insert(layer, plane)
        self._lock(layer, purpose)
        outputs[purpose] = _Output(layer, plane, layer.name, made_from)
        if purpose == "labels":
            outputs[purpose].known = data.copy()
            layer.events.paint.connect(self._on_touch)
            layer.events.set_data.connect(self._on_touch)  # undo emits only this

    def _lock(self, layer: Any, purpose: str) -> None:
        """Paint on any other layer than the labels would be lost when that is next drawn."""
        if purpose != "labels" and isinstance(layer, Labels):
            layer.editable = False

    def _insert(self, layer: Any, plane: Plane) -> None:
        """Add a layer below what the user draws on. It becomes the active one unless they are drawing."""
        layers = self._viewer.layers
        position = len(layers)
        while position and role(layers[position - 1]) in _ON_TOP and role(layer) != "disagreement":
            position -= 1
        position = max(position, layers.index(plane.layer) + 1)
        active = layers.selection.active
        insert_quietly(layers, position, layer)
        is_drawing = active is not None and active.visible and not isinstance(active, Image)
        if role(layer) == "labels" and not (is_drawing and role(active) in (None, "truth", "scribbles")):
            layers.selection.active = layer

    def _add_own(self, name: str, plane: Any, labels: Any, legend: Legend) -> Any:
        """Add labels that belong to the user from the start."""
        layer = Labels(
            plane.embed(labels),
            name=f"{plane.layer.name} {name}",
            opacity=0.4,
            metadata=make_metadata(SAVED, plane.layer, names=legend.names, colours=legend.colours),
            **label_style(legend, len(plane.axes)),
            **plane.placement(labels.ndim > len(plane.shape)),
        )
        self._insert(layer, plane)
        return layer

    def _hand_over(self, picture: Picture, output: _Output, hide: bool) -> None:
        """A result that was renamed, or is of another plane, becomes the user's."""
        legend = picture.legend.filled(output.made_from.n_classes)
        output.layer.metadata["mfseg"] = {"role": SAVED, "names": legend.names, "colours": legend.colours}
        output.layer.visible = output.layer.visible and not hide

    def _restyle(self, picture: Picture) -> None:
        """Follow the names and colours. In a 3-D view, look through the class that surrounds the others."""
        labels, run = self.layer(), picture.run
        is_solid = run is not None and len(run.view.shape) == 3 and self._viewer.dims.ndisplay == 3
        see_through = outer_class(run.labels) if run and is_solid and not run.covers_stack else 0
        if labels is not None and self._seen.differs("style", (labels.unique_id, picture.legend, see_through)):
            restyle(labels, picture.legend, see_through)
        scribbles = layer_of(picture.drawings.get("scribbles"))
        if role(scribbles) == "scribbles" and self._seen.differs("brush", (scribbles.unique_id, picture.legend)):
            restyle(scribbles, picture.legend)

    def _on_touch(self, event: Any) -> None:
        self.recheck.start()

    def find_edits(self) -> None:
        """Tell the session what the user has painted on any result."""
        self.recheck.stop()
        for picture, outputs in self._outputs.items():
            output, labels = outputs.get("labels"), picture.labels()
            if output is None or labels is None or output.made_from is not picture.run:
                continue
            data = np.asarray(output.layer.data)
            if data.size % labels.size == 0 and data.ndim == len(output.plane.axes):
                shown = output.plane.extract(data, labels)
                if not np.array_equal(shown, labels):
                    output.known = data.copy()
                    self._session.note_labels_edited(picture, shown)


def _one_colour(colour: str) -> CyclicLabelColormap:
    return CyclicLabelColormap(colors=["transparent", colour])


def _style_map(maps: Any, name: str, colours: str) -> tuple[Plane, Array, dict[str, Any]]:
    view, local = maps
    values = getattr(local, name)
    low, high = np.nanquantile(values.ravel()[:: values.size // 100_000 | 1], [0.02, 0.98]).tolist()
    limits = (min(low, -0.02), 0.0) if name == "c2" else (low, max(high, low + 0.01))
    return view, values, {"colormap": colours, "contrast_limits": limits, "opacity": 0.85, "visible": name == "c2"}
