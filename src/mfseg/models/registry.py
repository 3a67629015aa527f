"""Every model, by name. To add one, write its `Builder` and give it an entry here.

This module imports nothing, so that settings and help texts can read it without loading any model.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelEntry:
    help: str  # for tooltips and `--help`
    builder: str  # "module:class" under `mfseg.models`
    evidence: str = ""  # for the methods paragraph; may name settings in braces
    measuring: str = (
        "c1 was the slope of the mean log-amplitude of the Laplacian against ln scale, and c2 the slope of its "
        "covariance against ln distance"
    )
    suggests: bool = False  # whether it ranks several candidate segmentations
    teaches: bool = False  # whether it can learn from scribbles on several images
    by_c2: bool = False  # whether its classes differ in c2 alone
    by_pixel: bool = False  # whether it labels single pixels, which a classifier of sites could not carry over
    edge_weighted: bool = False  # whether its Potts prior weakens across edges
    finds_ranges: bool = True  # whether it can find each class's scaling range


def _student(description: str, features: str, by_c2: bool = False) -> ModelEntry:
    evidence = f"Unlike in that paper, each class was a heavy-tailed distribution over features of {features}."
    return ModelEntry(description, "unsupervised.builders:StudentBuilder", evidence, by_c2=by_c2)


TAUGHT = "taught"
MODELS = {
    "auto": ModelEntry(
        "Learns from your scribbles; without any, tries many segmentations and takes the best.",
        "automatic:AutoBuilder",
        suggests=True,
        teaches=True,
    ),
    "multifractality": _student(
        "Classes differ in how patchy their contrast is (c2).", "the patchiness of local contrast", by_c2=True
    ),
    "roughness": _student(
        "Classes differ in contrast at each scale (c1), whatever its direction.", "contrast at each scale"
    ),
    "orientation": _student(
        "Classes differ in contrast at each scale and in each direction.",
        "contrast at each scale and in each direction",
    ),
    "brightness": _student("Classes differ in mean grey level or colour.", "mean level or colour"),
    "orientation+brightness": _student(
        "Classes differ in orientation and in brightness.",
        "mean level or colour, and contrast at each scale and in each direction",
    ),
    "leaders": ModelEntry(
        "The published model: the variance of wavelet leaders.",
        "published.builder:LeadersBuilder",
        "As in that paper, classes differed in the variance of their log wavelet leaders (Daubechies wavelet of "
        "order {vanishing_moments}, fractional integration of order {integration:g}).",
        "c1 and c2 came from that paper's biased estimators: a regression on mean log-leaders and a Whittle likelihood",
        by_c2=True,
        finds_ranges=False,
    ),
    TAUGHT: ModelEntry(
        "Always learns from your scribbles, over colour and texture at all scales.",
        "supervised.builder:SupervisedBuilder",
        "Unlike in that paper, the evidence for each class came from a classifier that was trained on painted "
        "scribbles, over level, colour and texture at several scales.",
        teaches=True,
        edge_weighted=True,
    ),
    "patches": ModelEntry(
        "Classes are patches of like colour, level or roughness, which end at edges.",
        "unsupervised.builders:PatchBuilder",
        "Unlike in that paper, each class was a Gaussian distribution over locally pooled features.",
        suggests=True,
        edge_weighted=True,
    ),
    "threshold": ModelEntry(
        "Classes are ranges of grey level, decided at each pixel.",
        "unsupervised.builders:ThresholdBuilder",
        "Unlike in that paper, each class was a range of grey level, found by Otsu's method after a blur of 0.8 "
        "pixels, and borders were placed at half the height of each edge.",
        by_pixel=True,
    ),
}
"""The models that can be asked for."""

UNIFORM = "uniform"
FITTED = MODELS | {
    UNIFORM: ModelEntry("", "unsupervised.builders:UniformBuilder", "No split into classes stood out from chance.")
}
"""Those, and what an image gets that is found to be one texture."""
