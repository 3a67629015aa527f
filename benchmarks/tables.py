"""The paper's five tables and its convergence check, for both models and the rivals; or the same on real data.

python benchmarks/tables.py [--count 100]
python benchmarks/tables.py --write-scenes DIR      save the scenes, for another tool to segment
python benchmarks/tables.py --labels NAME=DIR       add that tool's label images, named like the scenes
python benchmarks/tables.py --data DIR [DIR ...]    each DIR has images/ and masks/ with matching names
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import published
import tifffile
from common import EXPERIMENTS, dabs, in_processes, pair_files, paper_scene, print_table, spread

import mfseg
from mfseg._jit import Array
from mfseg.baselines.methods import BASELINES, NEEDS_SCRIBBLES
from mfseg.io.images import list_images
from mfseg.io.masks.meaning import MaskOptions, read_classes
from mfseg.io.masks.reading import read_labels
from mfseg.measure.scores import score_labels

MODELS = ("auto", "leaders")
PAPER_ITERATIONS = 300
UNGUIDED_RIVALS = [name for name in BASELINES if name not in NEEDS_SCRIBBLES]
Tools = dict[str, Path]
Record = dict[str, Any]


def score_tools(tools: Tools, stem: str, truth: Array) -> dict[str, mfseg.Score]:
    scores = {}
    for name, folder in tools.items():
        if not (found := [path for path in list_images(folder) if path.stem == stem]):
            raise ValueError(f"{folder} has no label image named {stem}.")
        scores[name] = score_labels(read_labels(found[0]), truth, "ignore", None, is_segmentation=False)
    return scores


def run_scene(experiment: str, seed: int, tools: Tools) -> Record:
    image, truth = paper_scene(experiment, seed)
    count = len(EXPERIMENTS[experiment])
    record: Record = {"scores": {}, "known": {}, "estimated": {}}
    for model in MODELS:
        scales = (1, 2) if (model, count) == ("leaders", 3) else "auto"  # as in the paper
        result = mfseg.segment(image, count, model=model, scales=scales, n_iter=PAPER_ITERATIONS)
        record["scores"][model] = score = mfseg.score(result.labels, truth)
        if count == 2:
            record["known"][model] = mfseg.estimate(image, truth, model=model).c2
            # A class that was not found at all gets the other's c2.
            record["estimated"][model] = result.c2[np.where(score.matches > 0, score.matches, score.matches.max()) - 1]
    for name in UNGUIDED_RIVALS:
        record["scores"][name] = mfseg.score(mfseg.segment_with_rival(name, image, count), truth)
    record["scores"].update(score_tools(tools, f"{experiment}_{seed:03}", truth))
    return record


def c2_table(title: str, key: str, quoted: dict[str, Any], records: dict[str, list[Record]]) -> None:
    rows = []
    for experiment, figures in quoted.items():
        for index, (true, (mean, deviation, rmse)) in enumerate(zip(EXPERIMENTS[experiment], figures, strict=True)):
            cells = [experiment, true]
            for model in MODELS:
                values = np.array([record[key][model][index] for record in records[experiment]])
                cells += [spread(values), f"{np.sqrt(np.mean((values - true) ** 2)):.3f}"]
            rows.append([*cells, f"{mean:.3f} ({deviation:.3f})", f"{rmse:.3f}"])
    print_table(title, ["Scene", "True c2", "auto", "RMSE", "leaders", "RMSE", "Paper", "RMSE"], rows)


def score_rows(experiment: str, records: list[Record]) -> list[list[str]]:
    quoted, count = published.SCORES[experiment], len(EXPERIMENTS[experiment])
    rows = []
    for name in dict.fromkeys([*records[0]["scores"], *quoted]):
        paper = " / ".join(map(str, quoted.get(name, "")))
        if name not in records[0]["scores"]:
            rows.append([f"{name} (quoted, not run)", *[""] * (count + 1), paper])
            continue
        scores = [record["scores"][name] for record in records]
        dice = [spread([score.dice[index] for score in scores]) for index in range(count)]
        rows.append([name, *dice, spread([100 * score.error for score in scores], 1), paper])
    return rows


def synthetic(count: int, tools: Tools) -> None:
    results = in_processes(run_scene, [(name, seed, tools) for name in EXPERIMENTS for seed in range(count)])
    records = {name: results[index * count : (index + 1) * count] for index, name in enumerate(EXPERIMENTS)}
    c2_table("Table 1: c2 with known labels", "known", published.C2_KNOWN_LABELS, records)
    c2_table("Table 2: c2 with estimated labels", "estimated", published.C2_ESTIMATED_LABELS, records)
    columns = ["Method", "Dice 1", "Dice 2", "Error, %", "Paper"]
    by_contrast = [
        [EXPERIMENTS[name][1], *row]
        for name in ("weak", "k2", "strong")
        for row in score_rows(name, records[name])
        if name != "k2" or row[0] in MODELS
    ]
    print_table("Table 3: Dice and error by contrast", ["Disc c2", *columns], by_contrast)
    print_table("Table 4: two classes", columns, score_rows("k2", records["k2"]))
    print_table("Table 5: three classes", [*columns[:3], "Dice 3", *columns[3:]], score_rows("k3", records["k3"]))

    image = paper_scene("k2", 0)[0]
    factors = [mfseg.segment(image, model=model, n_chains=5, n_iter=1000).psrf for model in MODELS]
    rows = [[model, *(f"{value:.4f}" for value in psrf)] for model, psrf in zip(MODELS, factors, strict=True)]  # type: ignore[union-attr]
    print_table("PSRF of c2: five chains of 1000", ["", "Background", "Disc"], [*rows, ["Paper", published.PSRF, ""]])


def run_pair(image_path: Path, mask_path: Path | None, tools: Tools) -> dict[str, mfseg.Score]:
    if mask_path is None:
        raise ValueError(f"{image_path.name} has no mask of the same name.")
    image = mfseg.read_image(image_path)
    mask, meaning = read_classes(mask_path, None, MaskOptions(can_ask=False))
    values = np.unique(mask[mask >= (meaning.zero == "ignore")])
    truth = np.searchsorted(values, mask, "right").astype(np.uint8)
    count, strokes, channels = len(values), dabs(truth), -1 if image.ndim == 3 else None
    labels = {model: mfseg.segment(image, count, model=model, channel_axis=channels).labels for model in MODELS}
    labels |= {name: mfseg.segment_with_rival(name, image, count, channel_axis=channels) for name in UNGUIDED_RIVALS}
    labels["auto, with dabs"] = mfseg.segment(image, count, scribbles=strokes, channel_axis=channels).labels
    for name in NEEDS_SCRIBBLES:
        labels[f"{name}, with dabs"] = mfseg.segment_with_rival(
            name, image, count, scribbles=strokes, channel_axis=channels
        )
    return {name: mfseg.score(found, truth) for name, found in labels.items()} | score_tools(
        tools, image_path.stem, truth
    )


def real(folders: list[Path], tools: Tools) -> None:
    sets = {
        folder.resolve().name: in_processes(
            run_pair, [(*pair, tools) for pair in pair_files(folder / "images", folder / "masks")]
        )
        for folder in folders
    }
    columns = ["Method", *(f"{name} ({len(records)})" for name, records in sets.items())]
    methods = next(iter(sets.values()))[0]
    for title, digits, figure in (
        ("Error, %", 1, lambda score: 100 * score.error),
        ("Dice of the highest-numbered class", 2, lambda score: score.dice[-1]),
    ):
        rows = [
            [
                method,
                *(f"{np.mean([figure(record[method]) for record in records]):.{digits}f}" for records in sets.values()),
            ]
            for method in methods
        ]
        print_table(title, columns, rows)


def write_scenes(folder: Path, count: int) -> None:
    folder.mkdir(parents=True)
    for name in EXPERIMENTS:
        for seed in range(count):
            tifffile.imwrite(folder / f"{name}_{seed:03}.tif", paper_scene(name, seed)[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=100, help="realisations of each experiment")
    parser.add_argument("--write-scenes", type=Path, metavar="DIR", help="a new folder")
    parser.add_argument("--labels", action="append", default=[], metavar="NAME=DIR")
    parser.add_argument("--data", type=Path, nargs="+", metavar="DIR")
    arguments = parser.parse_args()
    if not all("=" in item for item in arguments.labels):
        parser.error("--labels takes NAME=DIR")
    other_tools = {item.partition("=")[0]: Path(item.partition("=")[2]) for item in arguments.labels}
    try:
        if arguments.write_scenes:
            write_scenes(arguments.write_scenes, arguments.count)
        elif arguments.data:
            real(arguments.data, other_tools)
        else:
            synthetic(arguments.count, other_tools)
    except (ValueError, OSError) as error:
        parser.exit(1, f"Error: {error}\n")
