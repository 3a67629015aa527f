"""Which model serves a run."""

from __future__ import annotations

from mfseg.analysis.cues import measure, site_size
from mfseg.analysis.picture import Picture
from mfseg.compute import Array
from mfseg.models.discovered.model import DiscoveredModel
from mfseg.models.published.model import LeadersModel
from mfseg.models.taught.objects import object_model
from mfseg.models.taught.saved_cues import SavedCueModel
from mfseg.sampling.model import Classes, Model
from mfseg.settings import Settings


def site_size_for(settings: Settings) -> int:
    return LeadersModel.site_size_for(settings) if settings.model == "leaders" else site_size(settings.scales)


def build_model(picture: Picture, settings: Settings, dabs: Array | None, classes: Classes | None) -> Model:
    if settings.model == "leaders":
        return LeadersModel(picture, settings, dabs, classes)
    cues = measure(picture, settings.scales)
    if classes:
        return SavedCueModel(cues, settings, dabs, classes)
    model = DiscoveredModel(cues, settings, dabs)
    if dabs is not None and settings.model == "auto":
        return object_model(model, cues, settings, dabs) or model
    return model
