"""Bayesian multifractal texture segmentation. The names here are the whole public API."""

from mfseg.evaluation.scores import Score, score
from mfseg.inference.api import estimate, iterate, segment
from mfseg.inference.model import Classes
from mfseg.inference.results import Estimate, Result
from mfseg.inference.state import State
from mfseg.settings import Settings

__all__ = ["Classes", "Estimate", "Result", "Score", "Settings", "State", "estimate", "iterate", "score", "segment"]
