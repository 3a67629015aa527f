"""The methods paragraph and the citation of a report."""

from __future__ import annotations

from dataclasses import asdict

from mfseg.io.documents.tables import software_version
from mfseg.models.registry import FITTED, UNIFORM
from mfseg.models.unsupervised.selection import in_words
from mfseg.settings import Settings, in_pixels, with_range

CITATION = (
    "K. M. León-López, A. Halimi, J.-Y. Tourneret and H. Wendt. Bayesian Multifractal Image Segmentation. "
    "IEEE Transactions on Image Processing, vol. 34, 2025. arXiv:2501.08694."
)


def methods_paragraph(model: str, settings: Settings, scales: tuple[int, int], ndim: int, applied: bool) -> str:
    """`applied` says that the classes were fitted beforehand, and not to these pixels alone."""
    finest, coarsest = in_pixels(scales)
    opening = (
        f"{'Volumes were analysed in 3-D' if ndim == 3 else 'Images were analysed'} with napari-multifractal "
        f"{software_version()}, which builds on the method of León-López et al. (2025)."
    )
    if model == UNIFORM:
        return f"{opening} {FITTED[model].evidence} {_measuring(model, settings)}"
    axis = " of the finest axis" if ndim == 3 else ""
    weakened = ", weakened across edges," if FITTED[model].edge_weighted else ""
    chains = "1 chain" if settings.n_chains == 1 else f"{settings.n_chains} chains"
    sentences = [
        opening,
        f"They were divided into {int(settings.n_classes)} classes, with the scales set to {finest}–{coarsest} "
        f"pixels{axis}.",
        _evidence(model, settings, applied),
        "The classes were fitted beforehand, and applied without refitting." if applied else "",
        f"Labels had a multiscale Potts prior{weakened} and were sampled by Markov chain Monte Carlo ({chains} of "
        f"{settings.n_iter} iterations, the first {settings.burn_in} discarded; seed {settings.seed}).",
        _measuring(model, settings),
    ]
    return " ".join(filter(None, sentences))


def _evidence(model: str, settings: Settings, applied: bool) -> str:
    entry = FITTED[model]
    sentence = entry.evidence.format(**asdict(settings))
    if entry.suggests and not applied and settings.division != "best":
        return f"{sentence.removesuffix('.')}, dividing {in_words(settings)}."
    return sentence


def _measuring(model: str, settings: Settings) -> str:
    how = FITTED[model].measuring
    found = FITTED[model].finds_ranges and with_range(settings).scaling_range == "found"
    over = "a range of scales found for that class" if found else "the scales that were set"
    return (
        f"For each class, {how}, over {over}. They are given with 95% intervals. Where a class failed a test of the "
        "scaling law, they are marked as descriptors."
    )
