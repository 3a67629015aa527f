"""The methods paragraph and the citation of a report."""

from __future__ import annotations

from mfseg.io.documents.tables import software_version
from mfseg.models.unsupervised.selection import in_words
from mfseg.settings import Settings, in_pixels, with_range

CITATION = (
    "K. M. León-López, A. Halimi, J.-Y. Tourneret and H. Wendt. Bayesian Multifractal Image Segmentation. "
    "IEEE Transactions on Image Processing, vol. 34, 2025. arXiv:2501.08694."
)
_CUES = {
    "multifractality": "the patchiness of local contrast",
    "roughness": "contrast at each scale",
    "orientation": "contrast at each scale and in each direction",
    "brightness": "mean level or colour",
    "orientation+brightness": "mean level or colour, and contrast at each scale and in each direction",
}


def methods_paragraph(model: str, settings: Settings, scales: tuple[int, int], ndim: int, applied: bool) -> str:
    """`applied` says that the classes were fitted beforehand, and not to these pixels alone."""
    finest, coarsest = in_pixels(scales)
    opening = (
        f"{'Volumes were analysed in 3-D' if ndim == 3 else 'Images were analysed'} with napari-multifractal "
        f"{software_version()}, which builds on the method of León-López et al. (2025)."
    )
    if model == "uniform":
        return f"{opening} No division into classes stood out from chance. {_measuring(model, settings)}"
    sentences = [
        opening,
        f"They were divided into {int(settings.n_classes)} classes, with the scales set to {finest}–{coarsest} pixels"
        + " of the finest axis" * (ndim == 3)
        + ".",
        _evidence(model, settings, applied),
        "The classes were fitted beforehand, and applied without refitting." * applied,
        "Labels had a multiscale Potts prior" + ", weakened across edges," * (model in ("taught", "patches")),
        f"and were sampled by Markov chain Monte Carlo ({settings.n_chains} chain{'s' * (settings.n_chains > 1)} of "
        f"{settings.n_iter} iterations, the first {settings.burn_in} discarded; seed {settings.seed}).",
        _measuring(model, settings),
        "Intervals of area allow for the model favouring a class everywhere at once.",
    ]
    return " ".join(filter(None, sentences))


def _evidence(model: str, settings: Settings, applied: bool) -> str:
    if model == "leaders":
        return (
            "As in that paper, classes differed in the variance of their log wavelet leaders (Daubechies wavelet of "
            f"order {settings.vanishing_moments}, fractional integration of order {settings.integration:g})."
        )
    if model == "taught":
        return (
            "Unlike in that paper, the evidence for each class came from a classifier that was trained on painted "
            "strokes, over level, colour and texture at several scales."
        )
    if model == "patches":
        by = "" if applied or settings.division == "best" else f", dividing {in_words(settings)}"
        return f"Unlike in that paper, each class was a Gaussian distribution over locally pooled features{by}."
    return f"Unlike in that paper, each class was a heavy-tailed distribution over features of {_CUES[model]}."


def _measuring(model: str, settings: Settings) -> str:
    if model == "leaders":
        how = "c1 was found by regression on the mean log-leaders, and c2 from a Whittle likelihood"
    else:
        how = (
            "c1 was the slope against scale of the mean log-amplitude of second derivatives, and c2 came from a "
            "Bayesian fit of a multiplicative cascade to the local log-amplitude"
        )
    found = model != "leaders" and with_range(settings).scaling_range == "found"
    over = "a range of scales found for that class" if found else "the scales that were set"
    return (
        f"For each class, {how}, over {over}. They are given with 95% intervals, and only for classes that passed "
        "a test of the scaling law."
    )
