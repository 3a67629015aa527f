"""`mfseg spectrum`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mfseg.batch.jobs import Job
from mfseg.batch.study.review import is_results, output_stems
from mfseg.cli import labelled, options
from mfseg.cli.console import progress_bar, say, show_rows
from mfseg.io.documents.review import SpectrumOptions
from mfseg.io.documents.tables import Row, write_table
from mfseg.io.volumes import leading_shape
from mfseg.settings import Settings


def spectrum(
    first: Annotated[Path, typer.Argument(metavar="IMAGE", help="An image, a folder of them, or a folder of results.")],
    second: labelled.Second = None,
    scales: Annotated[
        tuple[int, int] | None, typer.Option(help="The first and last scale j of the fit.", show_default="2 5")
    ] = None,
    wavelet: Annotated[str, typer.Option(help="db1 to db6. A lower one fits into smaller regions.")] = "db3",
    p: Annotated[float | None, typer.Option("--p", help="Use p-leaders of this order.", show_default="leaders")] = None,
    integration: Annotated[
        float | None, typer.Option(help="The order of fractional integration.", show_default="from hmin")
    ] = None,
    table: Annotated[Path | None, typer.Option(help="Write a row for each class to this CSV file.")] = None,
    curves: Annotated[Path | None, typer.Option(help="Write every point of the figure to this CSV file.")] = None,
    figure: Annotated[
        Path | None, typer.Option(help="Write the plots, as .svg or .png. For a folder, one for each image.")
    ] = None,
    images: labelled.Images = None,
    channel_axis: options.ChannelAxis = None,
    stack: options.Stack = False,
    volume: options.Volume = False,
    spacing: options.Spacing = None,
    unit: options.Unit = None,
    series: options.Series = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Measure the multifractal spectrum of an image, or of each class in its labels."""
    from mfseg.batch.study import overview
    from mfseg.batch.study.spectra import spectra_of, whole_image
    from mfseg.report.charts import chart_format
    from mfseg.report.spectra import curve_rows, differences, spectrum_chart, spectrum_table

    depth, size = options.sizes(volume, spacing, unit, stack)
    job = Job(
        Settings(), channel_axis=channel_axis, stack=stack, series=series, volume=depth, pixel_size=size, unit=unit
    )
    targets, whole = labelled.targets_of(first, second, job, images), second is None and not is_results(first)
    wanted, names = SpectrumOptions(scales, wavelet, p, integration), list(targets.files)
    figures = {}
    if figure:
        chart_format(figure)
        stems = zip(names, output_stems(names), strict=True)
        figures = {name: figure.parent / f"{base}_{figure.name}" if names[1:] else figure for name, base in stems}
    options.check_outputs([table, curves, *figures.values()], targets.paths(), overwrite)

    rows, points = list[Row](), list[Row]()
    with progress_bar("Measuring") as progress:
        for done, name in enumerate(names, 1):
            source = targets.job.open(targets.files[name][0] or targets.files[name][1])
            everything = whole_image(source.shape, source.geometry, leading_shape(source))
            regions = everything if whole else targets.labelled(name, say)
            try:
                found = list(spectra_of(regions, source, **wanted.arguments()))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from error
            own = [row for one in found for row in one.rows()]
            rows += [{"file": name, **row} for row in own]
            points += [{"file": name, "plane": one.plane, **row} for one in found for row in curve_rows(one.found)]
            if figure and found:
                spectrum_chart(found[len(found) // 2].found, regions.classes()).save(figures[name], overwrite)
            if targets.review:
                targets.review.spectra[name, targets.review[name].revision, wanted] = own
            progress(done, len(names))
    if not rows:
        raise ValueError("The labels hold no class: every pixel is 0.")
    show_rows(spectrum_table(rows))
    if len(names) == len(found) == 1:
        for sentence in (*found[0].found.notices, *differences(found[0].found, found[0].classes)):
            say(str(sentence))
    for path, lines in ((table, rows), (curves, points)):
        if path:
            write_table(path, lines, None, overwrite)
    if targets.review:
        overview.measure_spectra(targets.review, wanted)
        overview.refresh(targets.review)
        say(f"Wrote {overview.SPECTRA} in {first}")
    for path in filter(None, (table, curves, *list(figures.values())[:1])):
        say(f"Wrote {path}")
