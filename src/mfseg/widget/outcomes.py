"""What has been computed for each image. Every number on screen, and every export, is read from here."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeVar

from mfseg.widget.jobs.messages import Finished, LocalMaps, StackProgress
from mfseg.widget.layers.owned import OwnLayers
from mfseg.widget.panels.layer_choice import LayerChoice

Run = TypeVar("Run", Finished, StackProgress, LocalMaps)


def recalibrated(run: Run) -> Run:
    """With the pixel size and place that its image has now."""
    return replace(run, request=replace(run.request, plane=run.request.plane.recalibrated()))


@dataclass
class Outcome:
    layers: OwnLayers
    latest: Finished | StackProgress | None = None
    finished: Finished | None = None  # the latest of one plane, which the next run may carry on
    local_maps: LocalMaps | None = None
    status: tuple[str, bool] = "Ready. Click Segment, or paint.", False  # and whether it is a warning
    is_kept: bool = False  # whether its layers were handed to the user
    _shown: tuple[Any, Any] = None, None

    def store(self, run: Finished | StackProgress, layer: Any) -> None:
        self.latest, self._shown = run, (layer, None if layer is None else layer.metadata["mfseg"])
        self.finished, self.is_kept = run if isinstance(run, Finished) else self.finished, False

    @property
    def layer(self) -> Any:
        """The one that shows `latest`; None once a later run has begun to draw on it."""
        layer, record = self._shown
        return layer if layer is not None and layer.metadata.get("mfseg") is record else None

    def recalibrate(self) -> None:
        for name in ("latest", "finished", "local_maps"):
            if run := getattr(self, name):
                setattr(self, name, recalibrated(run))


class Outcomes:
    def __init__(self, viewer: Any, image: LayerChoice) -> None:
        self._viewer, self._image = viewer, image
        self._by_image: dict[Any, Outcome] = {}  # by unique_id
        viewer.layers.events.removed.connect(self._forget)

    def of(self, image: Any) -> Outcome:
        if (key := getattr(image, "unique_id", None)) not in self._by_image:
            self._by_image[key] = Outcome(OwnLayers(self._viewer))
        return self._by_image[key]

    @property
    def current(self) -> Outcome:
        """That of the image that the Image list names."""
        return self.of(self._image.layer)

    def all(self) -> list[Outcome]:
        return list(self._by_image.values())

    def _forget(self, event: Any) -> None:
        self._by_image.pop(event.value.unique_id, None)
