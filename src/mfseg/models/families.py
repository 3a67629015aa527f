"""Which model serves a run."""

from __future__ import annotations

from mfseg.analysis.cues import measure, site_size
from mfseg.analysis.grids import pool_labels
from mfseg.analysis.lattice import Lattice
from mfseg.analysis.picture import Picture
from mfseg.compute import Array
from mfseg.models.cue_model import check_cue_classes
from mfseg.models.discovered.model import DiscoveredModel
from mfseg.models.published.model import LeadersModel, check_leaders_classes
from mfseg.models.taught.model import BETA, TaughtModel
from mfseg.models.taught.saved_cues import SavedCueModel
from mfseg.models.taught.stored import lesson_of
from mfseg.models.taught.teaching import bank_of, learn_from
from mfseg.sampling.model import Classes, Model, checked_arrays
from mfseg.settings import Settings


def on_sites(strokes: Array | None, lattice: Lattice, n_classes: int) -> Array | None:
    return None if strokes is None else pool_labels(strokes, lattice.factors, n_classes)


def build_model(picture: Picture, settings: Settings, strokes: Array | None, classes: Classes | None) -> Model:
    count, scales = settings.n_classes, settings.scales
    if settings.model == "leaders":
        dabs = on_sites(strokes, LeadersModel.lattice_for(picture, settings), count)
        return LeadersModel(picture, settings, dabs, classes)
    cues, lesson = measure(picture, scales), None
    if classes and classes.model == "taught":
        lesson = lesson_of(classes)
    elif strokes is not None and settings.model in ("auto", "taught"):
        lesson = learn_from([(picture, strokes)], settings)
    if lesson:
        bank = bank_of(picture, scales, lesson.site_size)
        return TaughtModel(cues, bank, settings, lesson, on_sites(strokes, bank.lattice, count))
    if settings.model == "taught":
        raise ValueError("The taught model learns from strokes. Paint at least two classes, or use the auto model.")
    dabs = on_sites(strokes, picture.lattice(site_size(scales)), count)
    return SavedCueModel(cues, settings, dabs, classes) if classes else DiscoveredModel(cues, settings, dabs)


def check_classes(classes: Classes) -> None:
    """Kernels do not check bounds, so classes from a file pass through here. Raises `ValueError`."""
    if classes.model == "auto":
        raise ValueError("the model is not one that a fit gives")
    n_betas = len(BETA) if classes.model == "taught" else classes.scales[1] - classes.scales[0] + 2
    (betas,) = checked_arrays({"granularity": classes._granularity}, {"granularity": (n_betas,)})
    if (betas < 0).any():
        raise ValueError("the granularity is negative")
    {"taught": lesson_of, "leaders": check_leaders_classes}.get(classes.model, check_cue_classes)(classes)
