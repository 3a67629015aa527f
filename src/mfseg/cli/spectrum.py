"""The command `mfseg spectrum`, which measures multifractal spectra."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated

import typer

from mfseg.api.labelled import open_unlabelled
from mfseg.api.options import SpectrumOptions
from mfseg.api.scaling_ranges import choose_shared_range
from mfseg.api.spectrum_tables import NamedSpectrum, iterate_spectra, tabulate_curves
from mfseg.cli import options
from mfseg.cli.console import announce_files, announce_series, say, show_first_rows, show_progress
from mfseg.io.documents.tables import Row, write_table
from mfseg.io.listing import name_per_image
from mfseg.io.masks.meaning import MaskOptions
from mfseg.report.charts import find_chart_format
from mfseg.report.spectra import describe_differences, plot_spectrum
from mfseg.report.tables import make_spectrum_table
from mfseg.settings import Settings


def spectrum(
    source: Annotated[
        Path, typer.Argument(metavar="IMAGE", help="An image, a folder of them, or a folder of results.")
    ],
    mask: options.MaskOfImage = None,
    scales: Annotated[
        tuple[int, int] | None,
        typer.Option(
            metavar="FINEST COARSEST",
            help="The scales to fit over; scale j is 2^j to 2^(j+1) pixels.",
            show_default="found from the images",
        ),
    ] = None,
    wavelet: Annotated[
        str | None,
        typer.Option(
            help="The Daubechies wavelet, db1 to db6. A lower one fits into smaller regions.", show_default="db3"
        ),
    ] = None,
    p: Annotated[
        float | None,
        typer.Option("--p", help="Use p-leaders of this order, from 0.5 to 16.", show_default="plain leaders"),
    ] = None,
    integration: Annotated[
        float | None,
        typer.Option(help="The order of fractional integration, from 0 to 5.", show_default="chosen from hmin"),
    ] = None,
    table: Annotated[Path | None, typer.Option(help="Write a row for each class to this CSV file.")] = None,
    curves: Annotated[Path | None, typer.Option(help="Write every point of the figure to this CSV file.")] = None,
    figure: Annotated[
        Path | None,
        typer.Option(
            help="Write the plots to this .svg or .png file. For a folder, DIR/NAME.svg gives DIR/IMAGE_NAME.svg."
        ),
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
    from mfseg.cli.folders import open_labels, open_study
    from mfseg.study.exports import SPECTRA

    reading = options.make_reading(
        channel_axis=channel_axis, stack=stack, series=series, volume=volume, spacing=spacing, unit=unit
    )
    changes = options.select_given(scales=scales, wavelet=wavelet, p=p, integration=integration)
    study = open_study(source, mask, reading, images)
    if study or mask:
        labelled = open_labels(study, source, mask, reading, MaskOptions(instances=instances, ignore=ignore))
    else:
        labelled = open_unlabelled(source, reading)
    is_one_image = len(labelled.names) == 1
    figures = {}
    if figure:
        find_chart_format(figure)  # refuses a wrong name before any work is done
        figures = {labelled.names[0]: figure} if is_one_image else name_per_image(figure, labelled.names)
    options.check_outputs([table, curves, *figures.values()], labelled.paths, overwrite)

    rows: list[Row] = []
    curve_rows: list[Row] = []
    remarks: list[str] = []
    with show_progress("Measuring") as progress:
        if study:
            rows = study.reporting_to(say, progress).measure_spectra(**changes)
            spectrum_options = study.spectrum_options()
            tables = study.tables()
            settings = tables.settings
            scaling_range = tables.scaling_range
        else:
            spectrum_options = SpectrumOptions(**changes)
            settings = Settings()
            scaling_range = choose_shared_range(labelled, settings)
        if not study or curves or figure:  # a study keeps only the rows, so its curves are measured again
            spectra = iterate_spectra(labelled, spectrum_options, settings, scaling_range, progress)
            rows, curve_rows, remarks = _gather_spectra(spectra, figures, overwrite)

    if not rows:
        raise ValueError("There is nothing to measure: the labels are empty, or every image is left out.")
    show_first_rows(make_spectrum_table(rows))
    if is_one_image:
        for remark in remarks:
            say(remark)
    if table:
        write_table(table, rows, None, overwrite)
    if curves:
        write_table(curves, curve_rows, None, overwrite)
    if study:
        say(f"Wrote {SPECTRA} in {source}")
    announce_files(table, curves)
    announce_series([path for path in figures.values() if path.exists()])


def _gather_spectra(
    spectra_by_image: Iterable[tuple[str, list[NamedSpectrum]]], figures: Mapping[str, Path], overwrite: bool
) -> tuple[list[Row], list[Row], list[str]]:
    """Write the figure of each image's middle plane, if it is in `figures`.

    Return the rows of the classes, the rows of the curves, and remarks on the images that have only one spectrum.
    """
    rows = []
    curve_rows = []
    remarks = []
    for name, spectra in spectra_by_image:
        for named in spectra:
            rows += [{"file": name, **row} for row in named.rows()]
            curve_rows += [{"file": name, "plane": named.plane, **row} for row in tabulate_curves(named.spectrum)]
        if not spectra:
            continue
        middle = spectra[len(spectra) // 2]
        if name in figures:
            plot_spectrum(middle.spectrum, middle.classes).save(figures[name], overwrite)
        if len(spectra) == 1:
            remarks += [notice.message for notice in middle.spectrum.notices]
            remarks += describe_differences(middle.spectrum, middle.classes)
    return rows, curve_rows, remarks
