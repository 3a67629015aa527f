"""Read the controls: what do they ask for?"""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mfseg.api.arguments import call_settings
from mfseg.batch.jobs import Job
from mfseg.batch.opening import InDepth
from mfseg.image.geometry import unit_name
from mfseg.image.prepared import check_size
from mfseg.models.registry import MODELS
from mfseg.sampling.model import Classes
from mfseg.settings import Settings, is_auto
from mfseg.widget.jobs.examples import Painted
from mfseg.widget.jobs.messages import Finished, Request, StackProgress
from mfseg.widget.layers.drawings import drawing_reader
from mfseg.widget.layers.planes import Plane
from mfseg.widget.layers.scribbles import Scribbles
from mfseg.widget.panels.brush import BrushPanel
from mfseg.widget.panels.guide import GuidePanel
from mfseg.widget.panels.scope import PLANE, VOLUME, ScopePanel
from mfseg.widget.panels.score import ScorePanel
from mfseg.widget.panels.settings import SettingsPanel

_QUICK_DRAWS = 30


@dataclass(frozen=True)
class Requests:
    """Each method raises `ValueError` if what is asked cannot be run."""

    viewer: Any
    settings: SettingsPanel
    brush: BrushPanel
    guide: GuidePanel
    scores: ScorePanel
    scribbles: Scribbles
    scope: ScopePanel

    def plane(self, layer: Any = None, scope: str | None = None) -> Plane:
        """Of the chosen image and in the chosen scope, unless others are given."""
        if layer is None and (layer := self.settings.image.layer) is None:
            raise ValueError("Open an image first: File > Open File(s), or File > Open Sample.")
        make = Plane.volume if (scope or self.scope.value) == VOLUME else Plane.in_view
        return make(layer, self.viewer.dims, *self.settings.channel_choice.chosen(layer))

    def full(self, scope: str | None = None) -> Request:
        plane, classes = self.plane(None, scope), self.guide.classes
        guides = self.guide.region.layer, self.guide.scribbles.layer
        images = self.scribbles.painted_images() if self.brush.together.isChecked() else [plane.layer]
        painted = [(image, layer) for image in images if (layer := self.scribbles.of(image)) is not None]
        if (truth := self.scores.truth.layer) is not None and truth in (*guides, *(layer for _, layer in painted)):
            raise ValueError(
                "The truth layer is also chosen on the Guide tab. The truth must not guide the segmentation."
            )
        settings = self._settings_with(classes)
        check_size(plane.shape, settings)
        region, scribbles = (None if layer is None else drawing_reader(layer, plane, self.viewer) for layer in guides)
        if classes or not MODELS[settings.model].teaches:  # other models see only this plane's scribbles
            painted = []
        teachers = tuple(Painted.of(self.plane(image, scope), layer, self.viewer) for image, layer in painted)
        return Request(plane, settings, region, scribbles, classes, teachers)

    def after_stroke(self) -> Request:
        """What scribbles teach hardly changes in the course of a run, so a few draws are enough to judge it."""
        request = self.full()
        n_iter = request.settings.burn_in + _QUICK_DRAWS
        if not request.painted or n_iter >= request.settings.n_iter:
            return request
        return replace(request, settings=replace(request.settings, n_iter=n_iter), quick=True)

    def for_baseline(self) -> Request:
        """Baselines take one plane, and find no K of their own."""
        request = self.full(PLANE)
        count = self.settings.count.n_brushes if is_auto(request.settings.n_classes) else request.settings.n_classes
        return replace(request, settings=replace(request.settings, n_classes=count))

    def for_maps(self) -> Request:
        """Local maps know of no classes, so neither a suggestion nor saved classes set their scales."""
        return replace(self.full(), settings=self.settings.asked())

    def folder_job(self, shown: Finished | StackProgress | None) -> Job:
        """To segment files as the image on screen was."""
        if shown is None:
            raise ValueError("There are no classes to apply yet. Click Segment or paint, until one image looks right.")
        shown.classes._check_divides()
        plane, legend = shown.request.plane, self.brush.legend(shown.classes.n_classes)
        if plane.n_layers > 1:
            raise ValueError(
                "These classes use several layers as channels. Open the file as one layer, and teach that."
            )
        classes = shown.classes.named(legend.names, legend.colours)
        picked = plane.axes.index("C") if "C" in plane.axes else None
        named = picked == plane.from_file.channel_axis
        axis, stack, series = plane.from_file.opening or (None if named else picked, False, None)
        stack = stack or (plane.n_planes > 1 and "C" not in plane.source.axes)
        return Job(
            self._settings_with(classes),
            classes,
            channel_axis=axis,
            stack=stack,
            series=series,
            tile_if_large=True,
            volume=_in_depth(plane),
        )

    def _settings_with(self, classes: Classes | None) -> Settings:
        values = asdict(self.settings.settings())
        n_classes = values.pop("n_classes")
        return call_settings(None if classes else n_classes, classes, values)


def _in_depth(plane: Plane) -> InDepth | None:
    """Each file's own spacing holds, unless the user has had to correct that of the file on screen."""
    if plane.volumes is None:
        return None
    file = plane.from_file.geometry
    if (
        file is None
        or plane.level
        or np.allclose(file.take(range(len(plane.axes))).affine, plane.layer_geometry.affine)
    ):
        return InDepth()
    return InDepth(plane.spacing, plane.volumes.unit if unit_name(plane.volumes.unit) else None)
