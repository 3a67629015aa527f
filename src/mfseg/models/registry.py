"""Every model, by name. To add one, write its `Builder` and give it an entry here.

This module imports nothing of ours, so that settings and help texts can read it without loading any model.
"""

from __future__ import annotations

from dataclasses import dataclass

_DEFAULT_MEASURING = (
    "c1 was the slope of the mean log-amplitude of the Laplacian against ln scale, and c2 the slope of its "
    "covariance against ln distance"
)


@dataclass(frozen=True)
class ModelEntry:
    """What the rest of the program needs to know of a model."""

    help: str  # for tooltips and `--help`
    builder: str  # "module:class" under `mfseg.models`
    evidence: str = ""  # a sentence of the methods paragraph, which may name settings in braces
    measuring: str = _DEFAULT_MEASURING  # the clause of that paragraph that says how c1 and c2 were measured
    suggests: bool = False  # whether it ranks several candidate segmentations
    teaches: bool = False  # whether it can learn from scribbles on several images
    by_c2: bool = False  # whether its classes differ in c2 alone
    by_pixel: bool = False  # whether it labels single pixels, which a classifier of sites could not carry over
    edge_weighted: bool = False  # whether its Potts prior weakens across edges
    finds_ranges: bool = True  # whether it can find each class's scaling range


def _make_student_entry(help: str, features: str, by_c2: bool = False) -> ModelEntry:
    """Return the entry of a Student model, given the words for its features."""
    return ModelEntry(
        help=help,
        builder="unsupervised.builders:StudentBuilder",
        evidence=f"Unlike in that paper, each class was a heavy-tailed distribution over features of {features}.",
        by_c2=by_c2,
    )


TAUGHT = "taught"
UNIFORM = "uniform"

MODELS = {
    "auto": ModelEntry(
        help="Learns from your scribbles; without any, tries many segmentations and takes the best.",
        builder="scribble_builders:AutoBuilder",
        suggests=True,
        teaches=True,
    ),
    "multifractality": _make_student_entry(
        help="Classes differ in how patchy their contrast is (c2).",
        features="the patchiness of local contrast",
        by_c2=True,
    ),
    "roughness": _make_student_entry(
        help="Classes differ in contrast at each scale (c1), whatever its direction.",
        features="contrast at each scale",
    ),
    "orientation": _make_student_entry(
        help="Classes differ in contrast at each scale and in each direction.",
        features="contrast at each scale and in each direction",
    ),
    "brightness": _make_student_entry(
        help="Classes differ in mean grey level or colour.",
        features="mean level or colour",
    ),
    "orientation+brightness": _make_student_entry(
        help="Classes differ in orientation and in brightness.",
        features="mean level or colour, and contrast at each scale and in each direction",
    ),
    "leaders": ModelEntry(
        help="The published model: the variance of wavelet leaders.",
        builder="published.builder:LeadersBuilder",
        evidence=(
            "As in that paper, classes differed in the variance of their log wavelet leaders (Daubechies wavelet of "
            "order {vanishing_moments}, fractional integration of order {integration:g})."
        ),
        measuring=(
            "c1 and c2 came from that paper's biased estimators: a regression on mean log-leaders and a Whittle "
            "likelihood"
        ),
        by_c2=True,
        finds_ranges=False,
    ),
    TAUGHT: ModelEntry(
        help="Always learns from your scribbles, over colour and texture at all scales.",
        builder="scribble_builders:SupervisedBuilder",
        evidence=(
            "Unlike in that paper, the evidence for each class came from a classifier that was trained on painted "
            "scribbles, over level, colour and texture at several scales."
        ),
        teaches=True,
        edge_weighted=True,
    ),
    "patches": ModelEntry(
        help="Classes are patches of like colour, level or roughness, which end at edges.",
        builder="unsupervised.builders:PatchBuilder",
        evidence="Unlike in that paper, each class was a Gaussian distribution over locally pooled features.",
        suggests=True,
        edge_weighted=True,
    ),
    "threshold": ModelEntry(
        help="Classes are ranges of grey level, decided at each pixel.",
        builder="unsupervised.builders:ThresholdBuilder",
        evidence=(
            "Unlike in that paper, each class was a range of grey level, found by Otsu's method after a blur of 0.8 "
            "pixels, and borders were placed at half the height of each edge."
        ),
        by_pixel=True,
    ),
}
"""The models that can be asked for."""

FITTED = MODELS | {
    UNIFORM: ModelEntry(
        help="",
        builder="unsupervised.builders:UniformBuilder",
        evidence="No split into classes stood out from chance.",
    )
}
"""The models that a result can have. An image that is found to be one texture gets the uniform one."""
