"""`mfseg spectrum`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from mfseg.api.options import SpectrumOptions
from mfseg.cli import options
from mfseg.cli.console import progress_bar, say, show_rows
from mfseg.io.documents.tables import Row, write_table
from mfseg.io.listing import name_per_image
from mfseg.io.masks.meaning import MaskOptions
from mfseg.settings import Settings


def spectrum(
    first: Annotated[Path, typer.Argument(metavar="IMAGE", help="An image, a folder of them, or a folder of results.")],
    second: options.Second = None,
    scales: Annotated[
        tuple[int, int] | None, typer.Option(help="The first and last scale j of the fit.", show_default="2 5")
    ] = None,
    wavelet: Annotated[
        str | None, typer.Option(help="db1 to db6. A lower one fits into smaller regions.", show_default="db3")
    ] = None,
    p: Annotated[float | None, typer.Option("--p", help="Use p-leaders of this order.", show_default="leaders")] = None,
    integration: Annotated[
        float | None, typer.Option(help="The order of fractional integration.", show_default="from hmin")
    ] = None,
    table: Annotated[Path | None, typer.Option(help="Write a row for each class to this CSV file.")] = None,
    curves: Annotated[Path | None, typer.Option(help="Write every point of the figure to this CSV file.")] = None,
    figure: Annotated[
        Path | None, typer.Option(help="Write the plots, as .svg or .png. For a folder, one for each image.")
    ] = None,
    instances: options.Instances = None,
    ignore: options.Ignore = "auto",
    images: options.Images = None,
    channel_axis: options.ChannelAxis = None,
    stack: options.Stack = False,
    volume: options.Volume = False,
    spacing: options.Spacing = None,
    unit: options.Unit = None,
    series: options.Series = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Measure the multifractal spectrum of an image, or of each class in its labels."""
    from mfseg.api.labelled import open_unlabelled
    from mfseg.api.scaling_ranges import choose_scaling_range
    from mfseg.api.spectrum_tables import NamedSpectrum, iterate_spectra, tabulate_curves
    from mfseg.cli.folders import open_labels, open_study
    from mfseg.report.charts import find_chart_format
    from mfseg.report.spectra import describe_differences, make_spectrum_table, plot_spectrum
    from mfseg.study.exports import SPECTRA

    reading = options.make_reading(channel_axis, stack, series, volume, spacing, unit)
    given = {"scales": scales, "wavelet": wavelet, "p": p, "integration": integration}
    changes = {name: value for name, value in given.items() if value is not None}
    study = open_study(first, second, reading, images)
    if study or second:
        labelled = open_labels(study, first, second, reading, MaskOptions(instances, ignore=ignore))
    else:
        labelled = open_unlabelled(first, reading)
    figures = {}
    if figure:
        find_chart_format(figure)
        figures = name_per_image(figure, labelled.names) if len(labelled.names) != 1 else {labelled.names[0]: figure}
    options.check_outputs([table, curves, *figures.values()], labelled.paths, overwrite)

    rows: list[Row] = []
    points: list[Row] = []
    spectra: list[NamedSpectrum] = []
    with progress_bar("Measuring") as progress:
        if study:
            study.reporting_to(say, progress).measure_spectra(**changes)
            tables = study.tables()
            chosen, settings, scaling_range = study.spectrum_options(), tables.settings, tables.scaling_range
        else:
            chosen, settings = SpectrumOptions(**changes), Settings()  # type: ignore[arg-type]
            openers = [partial(labelled.open_image, name) for name in labelled.names]
            scaling_range = choose_scaling_range(openers, settings) if len(openers) > 1 else None
        if study and not (curves or figure):
            rows = tables.spectra or []
        else:
            for name, spectra in iterate_spectra(labelled, chosen, settings, scaling_range, progress):
                for named in spectra:
                    rows += [{"file": name, **row} for row in named.rows()]
                    points += [{"file": name, "plane": named.plane, **row} for row in tabulate_curves(named.spectrum)]
                if figure and spectra:
                    middle = spectra[len(spectra) // 2]
                    plot_spectrum(middle.spectrum, middle.classes).save(figures[name], overwrite)
    if not rows:
        raise ValueError("There is nothing to measure: no image that counts has a class.")
    show_rows(make_spectrum_table(rows))
    if len(labelled.names) == len(spectra) == 1:
        for sentence in (*spectra[0].spectrum.notices, *describe_differences(spectra[0].spectrum, spectra[0].classes)):
            say(str(sentence))
    for path, lines in ((table, rows), (curves, points)):
        if path:
            write_table(path, lines, None, overwrite)
    if study:
        say(f"Wrote {SPECTRA} in {first}")
    for path in filter(None, (table, curves, *list(figures.values())[:1])):
        say(f"Wrote {path}")
