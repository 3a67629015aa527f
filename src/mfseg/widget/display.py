"""Put a run's messages on screen: layers, tables and plots, all of the chosen image."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap, CyclicLabelColormap
from qtpy.QtCore import QObject, QTimer

from mfseg._jit import Array
from mfseg.io.outputs import make_record
from mfseg.widget.jobs.messages import BaselineLabels, Finished, LocalMaps, Preview, Request, StackProgress
from mfseg.widget.layers.advice import Advice
from mfseg.widget.layers.owned import OwnLayers
from mfseg.widget.layers.planes import Plane
from mfseg.widget.outcomes import Outcomes
from mfseg.widget.panels.brush import BrushPanel
from mfseg.widget.panels.channel_table import ChannelTable
from mfseg.widget.results.board import Board


class Display(QObject):
    """Labels are shown at once. The rest is drawn one piece per turn of the event loop, which stays free."""

    def __init__(
        self, parent: Any, viewer: Any, outcomes: Outcomes, board: Board, bands: ChannelTable, brush: BrushPanel
    ) -> None:
        super().__init__(parent)
        self._viewer, self._outcomes, self._board, self._bands = viewer, outcomes, board, bands
        self._brush, self._legend, self.advice = brush, brush.legend(), Advice(viewer)
        self._pending: dict[str, Callable[[], Any]] = {}
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._draw_next)
        for box in board.texture.extras.values():
            box.toggled.connect(self._show_extras)
        brush.legend_changed.connect(self._on_legend_change)
        brush.where_next.toggled.connect(self._show_advice)

    @property
    def idle(self) -> bool:
        return not self._pending

    @property
    def layers(self) -> OwnLayers:
        layers = self._outcomes.current.layers
        layers.set_legend(self._legend)
        return layers

    def show_preview(self, request: Request, preview: Preview) -> Any:
        plane, board = request.plane, self._board
        if preview.estimate:
            self._later("table", board.show_estimate, preview.estimate, plane, self._legend)
        if preview.iteration > 1:  # one point is no trace, and painting it would slow the sampler
            self._later("traces", board.show_traces, preview.granularity_trace, request.settings.burn_in)
        record = make_record(request.settings, plane.geometry(), iterations_done=preview.iteration)
        return self.layers.show("labels", plane, preview.labels, record, select=False)

    def show_result(self, finished: Finished) -> Any:
        self._later("selection", self.layers.select_newest)
        return self.layers.show("labels", finished.request.plane, finished.result.labels, self._record(finished))

    def show_stack(self, progress: StackProgress) -> Any:
        self.layers.hide_all_but({"stack labels"})
        return self.layers.show("stack labels", progress.request.plane, progress.batch.labels, self._record(progress))

    def show_baseline(self, request: Request, baseline: BaselineLabels) -> Any:
        """In a layer that later runs leave alone."""
        self.layers.hide_all_but(set())
        record = make_record(None, request.plane.geometry(), model=baseline.name, seed=request.settings.seed)
        return OwnLayers(self._viewer).show(baseline.name, request.plane, baseline.labels, record)

    def show_maps(self, local: LocalMaps) -> None:
        """c2 is on top and c1 is hidden under it; the next result hides both."""
        plane, maps = local.request.plane, local.maps
        record = make_record(local.request.settings, plane.geometry(), window=maps.window, map_scales=maps.scales)
        for name, colours in (("c1", "viridis"), ("c2", "magma")):
            style = {"colormap": colours, "contrast_limits": local.limits[name], "opacity": 0.85}
            self._later(f"map {name}", partial(self._show_map, name, plane, getattr(maps, name), record, style))

    def _show_map(self, name: str, plane: Plane, values: Array, record: dict[str, Any], style: dict[str, Any]) -> None:
        layer = self.layers.show(f"local {name}", plane, values, record, **style)
        layer.visible, layer.colorbar.visible = name == "c2", True

    def refresh(self, with_layers: bool = True) -> None:
        """Show the numbers of the chosen image, or none if it has none."""
        self._pending = {name: draw for name, draw in self._pending.items() if name == "selection"}
        latest, legend, board = self._outcomes.current.latest, self._legend, self._board
        self._show_advice()
        if with_layers:
            self._show_extras()
        if not isinstance(latest, Finished):
            board.clear_result()
            self._bands.show_result(None, legend)
            if latest and (estimate := latest.batch.estimates.get(latest.request.plane.index)):
                self._later("table", board.show_estimate, estimate, latest.request.plane, legend)
            return
        result, plane = latest.result, latest.request.plane
        self._later("table", board.show_estimate, result, plane, legend)
        self._later("traces", board.show_traces, result.granularity_trace, result.settings.burn_in)
        self._later("scaling", board.show_scaling, result, plane, legend)
        self._later("bands", self._bands.show_result, latest, legend)

    def _record(self, shown: Finished | StackProgress) -> dict[str, Any]:
        legend = self._legend.filled(shown.classes.n_classes)
        return make_record(shown.settings, shown.geometry, model=shown.classes.model, **vars(legend))

    def _on_legend_change(self) -> None:
        if (legend := self._brush.legend()) != self._legend:
            self._legend = legend
            for outcome in self._outcomes.all():
                outcome.layers.set_legend(legend)
            self.refresh()

    def _live(self) -> Finished | None:
        outcome = self._outcomes.current
        return outcome.latest if isinstance(outcome.latest, Finished) and not outcome.is_kept else None

    def _show_advice(self, *_: Any) -> None:
        self._later("advice", self._draw_advice)

    def _draw_advice(self) -> None:
        if (finished := self._live()) and self._brush.where_next.isChecked():
            self._brush.show_advice(self.advice.show_for(finished))
        else:
            self.advice.hide()
            self._brush.show_advice(None)

    def _show_extras(self, *_: Any) -> None:
        self._pending = {name: draw for name, draw in self._pending.items() if not name.startswith("layer ")}
        if (finished := self._live()) is None or self.layers.was_deleted("labels"):
            return
        result, wanted = finished.result, self._board.texture.extras
        extras: dict[str, tuple[Any, dict[str, Any]]] = {}
        if result.left_out is not None:
            yellow = CyclicLabelColormap(colors=["transparent", "#ffe000"])
            extras["left out"] = result.left_out.astype(np.uint8), {"colormap": yellow, "opacity": 1, "contour": 2}
        if wanted["probability"].isChecked():
            for number, (plane, colour) in enumerate(zip(result.probabilities, self._legend.colours, strict=False), 1):
                shades = Colormap([colour + "00", colour], name=f"class {colour}")
                extras[f"probability {number}"] = plane, {"colormap": shades, "opacity": 0.7}
        if wanted["uncertainty"].isChecked():
            extras["uncertainty"] = result.uncertainty, {"colormap": "inferno", "opacity": 0.7, "gamma": 0.7}
        if wanted["scale"].isChecked():
            for size, labels in result.scale_labels.items():
                extras[f"labels at {size} px"] = labels, {"site": finished.prepared.lattice(size).factors}
        self.layers.hide_all_but({"labels", *extras})
        plane, record = finished.request.plane, self._record(finished)
        for purpose, (array, style) in extras.items():
            self._later(f"layer {purpose}", partial(self.layers.show, purpose, plane, array, record, **style))

    def _later(self, name: str, draw: Callable[..., Any], *arguments: Any) -> None:
        self._pending[name] = partial(draw, *arguments)
        self._timer.start(0)

    def _draw_next(self) -> None:
        if self._pending:
            self._pending.pop(next(iter(self._pending)))()
        else:
            self._timer.stop()
