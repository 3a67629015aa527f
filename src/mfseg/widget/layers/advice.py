"""Rings on the places where a stroke would help most."""

from __future__ import annotations

from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.models.supervised.advice import where_next
from mfseg.widget.jobs.messages import Finished
from mfseg.widget.layers.camera import Rings

_RING = 1 / 12  # of the image's side


class Advice(Rings):
    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer, "where next")

    def show_for(self, finished: Finished) -> Array:
        """Returns the places, in the indices of the result."""
        plane = finished.request.plane
        places = where_next(finished.result.uncertainty, finished.scribbles, spacing=plane.spacing)
        self.show(plane, places, _RING * float(np.sqrt(np.prod(plane.shape[-2:]))))
        return places
