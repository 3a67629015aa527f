"""Any Labels or Shapes layer as something to measure or export, on the grid of its image."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Labels

from mfseg._jit import Array
from mfseg.batch.study.labelled import Labelled
from mfseg.io.masks.meaning import count_objects
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Result
from mfseg.settings import limits
from mfseg.widget.layers import world
from mfseg.widget.layers.colours import legend_in
from mfseg.widget.layers.drawings import Drawing, drawing_reader, merged_copies
from mfseg.widget.layers.planes import Plane


@dataclass(frozen=True)
class LabelledPlane:
    """Made on the GUI thread; `read` is for a worker."""

    plane: Plane
    drawing: Drawing
    legend: Legend  # empty unless the layer holds one of our results
    name: str  # the layer's
    result: Result | None = None  # the run that the layer may show

    @classmethod
    def of(cls, layer: Any, plane: Plane, viewer: Any, result: Result | None = None) -> LabelledPlane:
        legend = legend_in(layer.metadata.get("mfseg", {}))
        return cls(plane, drawing_reader(layer, plane, viewer), legend, layer.name, result)

    def read(self) -> Labelled:
        labels = self.drawing().clip(0)
        if not labels.any():
            raise ValueError(f"The layer “{self.name}” is empty here, so there is nothing to measure.")
        instances = not self.legend.names and count_objects(labels) > limits("n_classes")[1]
        return Labelled(labels, self.plane.own_geometry(), labels.ndim, self.legend, instances)

    def probabilities(self, read: Labelled) -> Array | None:
        """Those of the run, if the labels are still its own."""
        same = self.result is not None and self.legend.names and np.array_equal(self.result.labels, read.labels)
        return self.result.probabilities if self.result and same else None

    def describe(self) -> str:
        return self.plane.title(self.name)


def on_all_planes(layer: Any, plane: Plane) -> Array | None:
    """The layer's values as (..., H, W), if it has one for each pixel of the image's whole stack."""
    if not isinstance(layer, Labels) or world.shape_of(layer) != plane.full_shape:
        return None
    data = np.array(world.levels_of(layer)[0])
    return plane.gather(merged_copies(data, plane.axes.index("C")) if "C" in plane.axes else data)
