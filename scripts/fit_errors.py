"""Fit the factors of the intervals of c1 and c2, in multifractal/posterior.py, on simulated cascades.

    python scripts/fit_errors.py [--count 60]

Each field has a random c2, exponent, sampling, camera and region, and some are volumes. Each end of an interval is
fitted by quantile regression, so that the truth lies beyond it in TAIL of the regions. The last column of each table
fits the factors again without that family.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import optimize

from mfseg._jit import Array
from mfseg.baselines.processes import CAMERAS, FAMILIES, VOLUME_FAMILIES
from mfseg.baselines.scenes import make_disc_layout
from mfseg.image.prepared import prepare
from mfseg.multifractal import posterior
from mfseg.multifractal.laws import LabelledImage
from mfseg.settings import Settings

FIRST_SEED = 10_000  # the benchmarks and tests use lower ones
TAIL = 0.025  # of the regions, whose truth lies beyond each end
START = {"c1": (2.5, 0.6, 0.4, 0.06), "c2": (2.5, 2.0, 0.3, 0.003)}  # the factors that each fit starts from
SIDE = 512
CUBE = 80, 80, 80
SAMPLINGS: dict[str, Callable[[Array], Array]] = {
    "whole": lambda image: image,
    "cropped": lambda image: image[: SIDE // 2, : SIDE // 2],
    "point samples": lambda image: image[::2, ::2],
    "binned": lambda image: image.reshape(SIDE // 2, 2, SIDE // 2, 2).mean(axis=(1, 3)),
}


def measure_fields(family: str, seed: int) -> list[dict[str, object]]:
    """Return a row for each sampling of one plane, and for one volume if the family has any."""
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    c2 = -(rng.uniform(0.07, 0.45) ** 2)
    exponent = rng.uniform(0.3, 0.9)
    plane, truths = FAMILIES[family]((SIDE, SIDE), c2, seed, exponent)
    rows = []
    for sample in SAMPLINGS.values():
        camera = CAMERAS[rng.choice(["clean", "8 bits", "1% noise"])]
        image = camera(sample(plane), rng)
        radius = rng.choice([0.2, 0.3, 1.0])  # the last covers the whole image
        inside = make_disc_layout(image.shape, [(0.5, 0.5, radius)]) == 2
        rows.append(measure_region(image, inside))
    if family in VOLUME_FAMILIES:
        volume = FAMILIES[family](CUBE, c2, seed, exponent).image
        rows.append(measure_region(volume, np.ones(CUBE, bool)))
    return [row | {"family": family, "true_c1": truths[0], "true_c2": truths[1]} for row in rows]


def measure_region(image: Array, inside: Array) -> dict[str, object]:
    """Return c1, c2 and the terms of their intervals; nothing if no scaling law is found."""
    prepared = prepare(image, Settings(marks="keep"), spacing=(1, 1, 1) if image.ndim == 3 else None)
    fit = LabelledImage(prepared, inside.astype(np.uint8)).fit(1, None)
    if fit is None or fit.failure:
        return {}
    c1_terms, c2_terms = fit.list_error_terms()
    return {"c1": fit.c1, "c2": min(fit.second.slope, 0), "c1_terms": c1_terms, "c2_terms": c2_terms}


def list_distances(table: pd.DataFrame, name: str, factors: Array | Sequence[float]) -> Array:
    """Return how far an end of each region's interval lies from its c1 or c2, which is ‖factors · terms‖."""
    return np.asarray(np.linalg.norm(np.stack(table[f"{name}_terms"]) * factors, axis=1))


def fit_end(table: pd.DataFrame, name: str, side: int) -> tuple[float, ...]:
    """Return the factors of the lower (`side` −1) or upper (+1) end of the interval of c1 or c2."""
    needed = side * np.asarray(table[f"true_{name}"] - table[name])
    # Without this, the few regions with wide intervals would decide the factors.
    scale = list_distances(table, name, START[name])

    def compute_pinball_loss(log_factors: Array) -> float:
        excess = (needed - list_distances(table, name, np.exp(log_factors))) / scale
        return float(np.mean(np.maximum((1 - TAIL) * excess, -TAIL * excess)))

    # No end may lie nearer than the sampling error alone puts it.
    bounds = [(np.log(posterior.Z_95), None), *[(np.log(1e-4), None)] * 3]
    best = optimize.minimize(compute_pinball_loss, np.log(START[name]), method="Nelder-Mead", bounds=bounds, tol=1e-6)
    return tuple(float(f"{factor:.2g}") for factor in np.exp(best.x))


def fit_margins(table: pd.DataFrame, name: str) -> posterior.Margins:
    """Return the factors of both ends of the interval of c1 or c2."""
    return posterior.Margins(fit_end(table, name, -1), fit_end(table, name, 1))


def measure_coverage(table: pd.DataFrame, name: str, margins: posterior.Margins) -> float:
    """Return the share of the regions whose interval of c1 or c2 holds the truth."""
    lowest = table[name] - list_distances(table, name, margins.below)
    highest = table[name] + list_distances(table, name, margins.above)
    return float(table[f"true_{name}"].between(lowest, highest).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=60, help="fields of each family")
    seeds = range(FIRST_SEED, FIRST_SEED + parser.parse_args().count)
    table = pd.DataFrame([row for family in FAMILIES for seed in seeds for row in measure_fields(family, seed)])
    print(f"A law was found in {table['c1'].count()} of {len(table)} regions.")
    table = table.dropna()
    for name in ("c1", "c2"):
        margins = fit_margins(table, name)
        print(f"\n{name.upper()}_MARGINS = {margins}")
        print(f"{'Family':24} {'Bias':>7} {'Held':>6} {'Left out':>9}")
        for family, rows in table.groupby("family", sort=False):
            without = fit_margins(table[table["family"] != family], name)
            bias = np.mean(rows[name] - rows[f"true_{name}"])
            held = measure_coverage(rows, name, margins)
            print(f"{family:24} {bias:+7.3f} {held:6.0%} {measure_coverage(rows, name, without):9.0%}")


if __name__ == "__main__":
    main()
