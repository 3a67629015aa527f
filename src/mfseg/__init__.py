"""Bayesian multifractal texture segmentation. The names here are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Loaded on first use, so that a command imports only what it runs.
_MODULES = {
    "api.estimating": ("estimate", "local_scaling"),
    "api.segmenting": ("iterate", "segment", "suggest"),
    "api.teaching": ("teach",),
    "api.spectra": ("spectrum",),
    "measure.points": ("sample_points",),
    "measure.point_checks": ("check_points",),
    "measure.objects": ("measure_objects",),
    "measure.groups": ("compare_groups",),
    "api.outlines": ("load_outlines", "save_outlines"),
    "study.study": ("Study",),
    "api.stacks": ("BatchResult", "segment_stack"),
    "api.tiles": ("segment_tiled",),
    "baselines.methods": ("segment_with_rival",),
    "measure.scores": ("Score", "score"),
    "io.documents.classes": ("load_classes", "save_classes"),
    "io.images": ("read_image",),
    "io.documents.settings": ("load_settings", "save_settings"),
    "sampling.model": ("Classes",),
    "sampling.results": ("Estimate", "Result"),
    "sampling.state": ("State",),
    "settings": ("Settings",),
}

if TYPE_CHECKING:
    from mfseg.api.estimating import estimate, local_scaling
    from mfseg.api.outlines import load_outlines, save_outlines
    from mfseg.api.segmenting import iterate, segment, suggest
    from mfseg.api.spectra import spectrum
    from mfseg.api.stacks import BatchResult, segment_stack
    from mfseg.api.teaching import teach
    from mfseg.api.tiles import segment_tiled
    from mfseg.baselines.methods import segment_with_rival
    from mfseg.io.documents.classes import load_classes, save_classes
    from mfseg.io.documents.settings import load_settings, save_settings
    from mfseg.io.images import read_image
    from mfseg.measure.groups import compare_groups
    from mfseg.measure.objects import measure_objects
    from mfseg.measure.point_checks import check_points
    from mfseg.measure.points import sample_points
    from mfseg.measure.scores import Score, score
    from mfseg.sampling.model import Classes
    from mfseg.sampling.results import Estimate, Result
    from mfseg.sampling.state import State
    from mfseg.settings import Settings
    from mfseg.study.study import Study
else:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(f"mfseg.{module}"), name))
        raise AttributeError(f"module 'mfseg' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "BatchResult",
    "Classes",
    "Estimate",
    "Result",
    "Score",
    "Settings",
    "State",
    "Study",
    "check_points",
    "compare_groups",
    "estimate",
    "iterate",
    "load_classes",
    "load_outlines",
    "load_settings",
    "local_scaling",
    "measure_objects",
    "read_image",
    "sample_points",
    "save_classes",
    "save_outlines",
    "save_settings",
    "score",
    "segment",
    "segment_stack",
    "segment_tiled",
    "segment_with_rival",
    "spectrum",
    "suggest",
    "teach",
]
