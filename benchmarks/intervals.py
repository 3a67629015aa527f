"""How often the 95% intervals of c1 and c2 hold the truth: on nine families of cascade, through cameras, in volumes.

    python benchmarks/intervals.py [--count 40]

A field that gets no interval counts as a miss. The seeds are not those that the intervals were fitted on.
"""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np
import pandas as pd
from common import in_processes, print_table

import mfseg
from mfseg.baselines.processes import CAMERAS, FAMILIES, VOLUME_FAMILIES

PLANE = 256, 256
VOLUME = 96, 96, 96
C2 = -0.06


def measure_field(family: str, shape: Any, seed: int) -> list[dict[str, Any]]:
    """Return a row for each camera that one field is seen through. A volume is seen only as it is."""
    rng = np.random.default_rng(seed)
    image, (c1, c2, _) = FAMILIES[family](shape, C2, seed, rng.uniform(0.4, 0.8))
    spacing = (1, 1, 1) if len(shape) == 3 else None
    rows = []
    for camera in ["clean"] if spacing else CAMERAS:
        fit = mfseg.estimate(CAMERAS[camera](image, rng), np.ones(shape, np.uint8), spacing=spacing)
        row = {"family": family, "camera": "clean volume" if spacing else camera, "law": fit.scaling_holds[0]}
        for name, truth in (("c1", c1), ("c2", c2)):
            low, high = getattr(fit, f"{name}_interval")[0]
            row[f"{name} error"] = getattr(fit, name)[0] - truth
            row[f"{name} held"] = low <= truth <= high
            row[f"{name} width"] = high - low
        rows.append(row)
    return rows


def summarise_family(rows: pd.DataFrame) -> list[str]:
    cells = []
    for name in ("c1", "c2"):
        errors = rows[f"{name} error"]
        cells += [f"{errors.mean():+.3f}", f"{errors.std():.3f}", f"{rows[f'{name} width'].mean():.3f}"]
        cells.append(f"{rows[f'{name} held'].mean():.0%}")
    return cells


def summarise_camera(rows: pd.DataFrame) -> list[str]:
    cells = [f"{rows['law'].mean():.0%}"]
    for name in ("c1", "c2"):
        by_family = rows.groupby("family")[f"{name} held"].mean()
        cells += [f"{by_family.mean():.0%}", f"{by_family.min():.0%}"]
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=40, help="planes of each family; there are half as many volumes")
    count = parser.parse_args().count
    jobs: list[tuple[Any, ...]] = [(family, PLANE, seed) for family in FAMILIES for seed in range(count)]
    jobs += [(family, VOLUME, seed) for family in VOLUME_FAMILIES for seed in range(count // 2)]
    table = pd.DataFrame([row for rows in in_processes(measure_field, jobs) for row in rows])

    families = table[table["camera"] == "clean"].groupby("family", sort=False)
    print_table(
        "Each family, as simulated",
        ["Family", "c1 bias", "Deviation", "Width", "Held", "c2 bias", "Deviation", "Width", "Held"],
        [[family, *summarise_family(rows)] for family, rows in families],
    )
    print_table(
        "All families, through a camera",
        ["Image", "Law found", "c1 held", "Worst family", "c2 held", "Worst family"],
        [[camera, *summarise_camera(rows)] for camera, rows in table.groupby("camera", sort=False)],
    )
