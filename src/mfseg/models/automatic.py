"""The default model: supervised if there are scribbles, and otherwise the best unsupervised candidate."""

from __future__ import annotations

from dataclasses import replace

from mfseg._jit import Array
from mfseg.image.grids import pool_labels
from mfseg.image.prepared import PreparedImage
from mfseg.models.supervised.parameters import APPEARANCE_FAILS
from mfseg.models.supervised.training import supervised_model
from mfseg.models.unsupervised.builders import CandidateBuilder
from mfseg.models.unsupervised.ranking import cascade_space, has_cascade_regions, is_cascade
from mfseg.models.unsupervised.selection import explains_scribbles
from mfseg.sampling.model import Model
from mfseg.settings import Resolved


class AutoBuilder(CandidateBuilder):
    def choose(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Resolved:
        if scribbles is None or settings.division != "best":
            return super().choose(prepared, settings, scribbles)
        if settings.detail == "fine" or not is_cascade(prepared, settings):
            return settings
        space = cascade_space(prepared, settings)
        by_c2 = replace(settings, scales=space.pair, division="multifractality")
        if explains_scribbles(space, settings, pool_labels(scribbles, space.lattice.factors, settings.n_classes)):
            return by_c2
        supervised = supervised_model((prepared, scribbles), settings)
        if supervised is None:
            return by_c2
        # Corrections lie where c2 is wrong, so it stays while it finds regions and nothing else predicts them.
        # Strokes that call for fine detail are hard to predict too, but mark what is far too thin to have a c2.
        unexplained = supervised.accuracy < APPEARANCE_FAILS and not supervised.pixel_weight
        if unexplained and has_cascade_regions(space, settings):
            return by_c2
        return replace(settings, model="taught")

    def build(self, prepared: PreparedImage, settings: Resolved, scribbles: Array | None) -> Model:
        learns = settings.division != "multifractality"
        if scribbles is not None and learns and (model := supervised_model((prepared, scribbles), settings)):
            return model
        return super().build(prepared, settings, scribbles)
