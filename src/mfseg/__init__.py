"""Bayesian multifractal texture segmentation. The names here are the whole public API."""

from mfseg.api import estimate, iterate, local_scaling, segment, suggest, teach
from mfseg.batch.stacks import BatchResult, segment_stack
from mfseg.batch.tiles import segment_tiled
from mfseg.evaluation.rivals import segment_with_rival
from mfseg.evaluation.scores import Score, score
from mfseg.io.class_files import load_classes, save_classes
from mfseg.io.images import read_image
from mfseg.io.settings_files import load_settings, save_settings
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Estimate, Result
from mfseg.sampling.state import State
from mfseg.settings import Settings

__all__ = [
    "BatchResult",
    "Classes",
    "Estimate",
    "Result",
    "Score",
    "Settings",
    "State",
    "estimate",
    "iterate",
    "load_classes",
    "load_settings",
    "local_scaling",
    "read_image",
    "save_classes",
    "save_settings",
    "score",
    "segment",
    "segment_stack",
    "segment_tiled",
    "segment_with_rival",
    "suggest",
    "teach",
]
