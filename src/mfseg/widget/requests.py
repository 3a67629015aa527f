"""Read the controls: what do they ask for?"""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Labels

from mfseg.api.arguments import call_settings
from mfseg.batch.jobs import Job
from mfseg.batch.opening import InDepth
from mfseg.image.geometry import unit_name
from mfseg.image.prepared import check_size
from mfseg.models.registry import MODELS
from mfseg.sampling.model import Classes
from mfseg.settings import Settings, is_auto
from mfseg.widget.jobs.examples import Painted
from mfseg.widget.jobs.messages import Request
from mfseg.widget.layers.drawings import drawing_reader
from mfseg.widget.layers.labelled import LabelledPlane
from mfseg.widget.layers.owned import role
from mfseg.widget.layers.planes import Plane
from mfseg.widget.layers.scribbles import Scribbles
from mfseg.widget.outcomes import Outcomes
from mfseg.widget.panels.brush import BrushPanel
from mfseg.widget.panels.guide import GuidePanel
from mfseg.widget.panels.layer_choice import ChoiceByImage, LayerChoice
from mfseg.widget.panels.scope import PLANE, VOLUME, ScopePanel
from mfseg.widget.panels.score import ScorePanel
from mfseg.widget.panels.settings import SettingsPanel

FOLDER_CLASSES = "mfseg_folder_classes"  # in the metadata of an image under review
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
    outcomes: Outcomes
    labels: LayerChoice
    labels_by_image: ChoiceByImage
    truth_by_image: ChoiceByImage
    region_by_image: ChoiceByImage

    def belonging_to(self, image: Any) -> list[Any]:
        """The layers that were chosen for an image."""
        choices = self.scribbles, self.labels_by_image, self.truth_by_image, self.region_by_image
        return [layer for choice in choices if (layer := choice.of(image)) is not None]

    def labelled(self) -> LabelledPlane:
        """The layer under Labels, on the chosen image's grid or, if it does not fit that, on its own."""
        if (layer := self.labels.layer) is None:
            raise ValueError("There are no labels yet. Click Segment, or choose a layer under Labels.")
        finished = self.outcomes.current.finished
        try:
            return LabelledPlane.of(layer, self.plane(), self.viewer, finished.result if finished else None)
        except ValueError:
            if not isinstance(layer, Labels) or role(layer) == "labels":
                raise
        make = Plane.volume if self.viewer.dims.ndisplay == 3 <= layer.ndim else Plane.in_view
        return LabelledPlane.of(layer, make(layer, self.viewer.dims), self.viewer)

    def plane(self, layer: Any = None, scope: str | None = None) -> Plane:
        """Of the chosen image and in the chosen scope, unless others are given."""
        if layer is None and (layer := self.settings.image.layer) is None:
            raise ValueError("Open an image first: File > Open File(s), or File > Open Sample.")
        make = Plane.volume if (scope or self.scope.value) == VOLUME else Plane.in_view
        return make(layer, self.viewer.dims, *self.settings.channel_choice.chosen(layer))

    def full(self, scope: str | None = None) -> Request:
        plane = self.plane(None, scope)
        classes = self.guide.classes or self._folder_classes(plane)
        guides = self.guide.region.layer, self.guide.scribbles.layer
        images = self.scribbles.painted_images() if self.brush.together.isChecked() else [plane.layer]
        painted = [(image, layer) for image in images if (layer := self.scribbles.of(image)) is not None]
        if (truth := self.scores.truth.layer) is not None and truth in (*guides, *(layer for _, layer in painted)):
            raise ValueError(
                "The truth layer is also chosen as scribbles or a region. The truth must not guide the segmentation."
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

    def _folder_classes(self, plane: Plane) -> Classes | None:
        """Scribbles on a folder's image correct what its classes give, until they show every class themselves."""
        classes: Classes | None = plane.layer.metadata.get(FOLDER_CLASSES)
        if classes is None or (scribbles := self.guide.scribbles.layer) is None:
            return None
        painted = np.count_nonzero(np.unique(drawing_reader(scribbles, plane, self.viewer)()))
        return classes if painted < classes.n_classes else None

    def classes_to_carry(self) -> Classes:
        """Those on screen, with their names and with how their image was acquired."""
        if (shown := self.outcomes.current.latest) is None:
            raise ValueError("There are no classes yet. Click Segment or paint, until one image looks right.")
        shown.classes._check_divides()
        classes = shown.request.classes or replace(shown.classes, _zoom=1.0, _notices=None)
        return classes.named(**vars(self.brush.legend(classes.n_classes)))

    def folder_job(self, each_on_its_own: bool = False) -> Job:
        """To segment files as the image on screen was."""
        classes = None if each_on_its_own else self.classes_to_carry()
        job = Job(self._settings_with(classes) if classes else self.settings.asked(), classes, tile_if_large=True)
        if self.settings.image.layer is None:
            return job
        latest = self.outcomes.current.latest
        plane = latest.request.plane if latest else self.plane()
        if plane.n_layers > 1:
            raise ValueError("This image has several layers as channels. Open its file as one layer, and teach that.")
        picked = plane.axes.index("C") if "C" in plane.axes else None
        named = picked == plane.from_file.channel_axis
        axis, stack, series = plane.from_file.opening or (None if named else picked, False, None)
        stack = stack or (plane.n_planes > 1 and "C" not in plane.source.axes)
        job = replace(job, channel_axis=axis, stack=stack, series=series)
        return _with_spacing(job, plane)

    def _settings_with(self, classes: Classes | None) -> Settings:
        values = asdict(self.settings.settings())
        n_classes = values.pop("n_classes")
        return call_settings(None if classes else n_classes, classes, values)


def _with_spacing(job: Job, plane: Plane) -> Job:
    """Each file's own pixel size holds, unless the user has typed or corrected that of the image on screen."""
    file, own = plane.from_file.geometry, plane.own_geometry()
    stored = file and file.take(plane.spanned)
    n_axes, unit = len(plane.shape), own.axes[-1].unit
    typed = not plane.level and (
        stored is None or (stored.spacing(n_axes), stored.unit) != (own.spacing(n_axes), own.unit)
    )
    if plane.volumes:
        given = InDepth(plane.spacing, plane.volumes.unit if unit_name(plane.volumes.unit) else None)
        return replace(job, volume=given if typed and stored else InDepth())
    return replace(job, pixel_size=own.pixel_size, unit=unit) if typed and own.pixel_size and unit_name(unit) else job
