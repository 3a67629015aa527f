"""From the laws of the classes and the draws of the chains to an `Estimate`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from mfseg._jit import Array
from mfseg.image.prepared import PreparedImage
from mfseg.multifractal.exponents import compare_laws, explain_failure, list_flat_notices, summarise_laws
from mfseg.multifractal.laws import Law
from mfseg.multifractal.textures import describe_textures
from mfseg.notices import Notice
from mfseg.sampling import convergence
from mfseg.sampling.results import Estimate
from mfseg.settings import Resolved

_BIASED = Notice(
    "biased-estimator",
    "These are the published model's own c1 and c2. Both are biased, and their intervals do not allow for it. "
    "To quote c1 and c2, measure these labels with the default model.",
    "info",
)


@runtime_checkable
class SamplesC2(Protocol):
    """A model with an estimator of its own, as the published one has. Its parameters hold a draw of `c2`."""

    def measure_laws(self, labels: Array, c2_draws: Array) -> list[Law]:
        """Return each class's law, from the labels of the finest sites and the (draws, K) kept draws of c2."""


@dataclass(frozen=True)
class Draws:
    """What the chains of a run say about c2 and about each other."""

    c2_trace: Array  # (chains, iterations, K)
    burn_in: int
    overlaps: Sequence[float] | None = None  # of each later chain's labels with the first's; None for given labels

    @property
    def kept(self) -> Array:
        """The draws after burn-in; until there are any, the latest one."""
        return self.c2_trace[:, min(self.burn_in, self.c2_trace.shape[1] - 1) :]


def draw_c2(laws: Sequence[Law], settings: Resolved, chain: int, n_draws: int) -> Array:
    """Return (n_draws, K) independent draws from each law's posterior of c2. More draws extend the same sequence."""
    shares = np.random.default_rng([settings.seed, chain]).random((n_draws, len(laws)))
    columns = [np.quantile(law.c2_quantiles, shares[:, index]) for index, law in enumerate(laws)]
    return np.stack(columns, axis=1)


def build_estimate(
    prepared: PreparedImage, labels: Array, numbers: Sequence[int], laws: Sequence[Law], draws: Draws
) -> Estimate:
    """Return the estimate for pixel `labels` from 1 to K. `numbers` are those by which the user knows the classes."""
    area = np.array([np.count_nonzero(labels == rank) for rank in range(1, len(laws) + 1)])
    failures = []
    for number, law, pixels in zip(numbers, laws, area, strict=True):
        notice = explain_failure(number, law)
        if pixels == 0:
            notice = Notice("empty-class", f"Class {number} is empty: the image may hold fewer classes.", label=number)
        if notice is not None:
            failures.append(notice)

    n_chains, n_kept = draws.kept.shape[:2]
    factors = convergence.psrf(draws.kept) if n_chains > 1 and n_kept > 1 else None
    sizes = convergence.effective_sample_size(draws.kept)
    published = any(law.published for law in laws)
    sentence, judgement = _judge_run(draws, factors, sizes, published, area > 0)
    notices = [_BIASED] if published else []
    notices += [*failures, *list_flat_notices(numbers, laws), *judgement]

    greater = np.array([[compare_laws(first, second) for second in laws] for first in laws])
    return Estimate(
        **vars(summarise_laws(laws)),
        area=area,
        notes=tuple(notice.message for notice in failures),
        notices=tuple(notices),
        c1_greater=greater[..., 0],
        c2_greater=greater[..., 1],
        textures=describe_textures(prepared, labels, len(laws)),
        c2_trace=draws.c2_trace,
        psrf=factors,
        effective_sample_size=sizes,
        convergence=sentence,
    )


def _judge_run(
    draws: Draws, factors: Array | None, sizes: Array, published: bool, present: Array
) -> tuple[str, list[Notice]]:
    """Return a sentence on convergence, and the same as a notice if anything was tested."""
    if draws.overlaps is None and not published:
        return convergence.NOTHING_SAMPLED, []
    notice = None
    if len(draws.c2_trace) > 1:
        notice = convergence.judge_chains(draws.overlaps or (), None if factors is None else factors[present])
    if published and (notice is None or notice.code == "converged"):
        notice = convergence.judge_draws(sizes[present]) or notice
    if notice is None:
        return convergence.NOT_CHECKED, []
    return notice.message, [notice]
