"""Compare a measure between groups of images. The image or the specimen is the unit, never the pixel or object."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mfseg._jit import Array
from mfseg.image.geometry import get_conversion_factor
from mfseg.measure.columns import find_column_unit, is_direction, list_measures
from mfseg.notices import Notice, format_count

MAX_GROUPS = 20
_EXPONENTS = ("c1", "c2", "c3", "hmin")
_SAME_RANGE = 1.25  # ends of scaling ranges within this factor, a third of an octave, count as one


@dataclass(frozen=True, eq=False)
class Comparison:
    """How groups differ in one measure. Intervals are 95%.

    Attributes
    ----------
    quantity : str
        What was compared, with its class and unit.
    unit : {"image", "specimen"}
    units : DataFrame
        `group`, `unit` and `value` for each image or specimen.
    groups : DataFrame
        `group`, `n`, `mean`, `sd`, and `low` and `high` for the mean.
    differences : DataFrame
        `first`, `second`, `difference` (second minus first), `low`, `high` and `p` for each two groups.
    test : str
    p : float
        Of the test that all groups have one mean; NaN if none is possible.
    notices : tuple of Notice
    """

    quantity: str
    unit: str
    units: pd.DataFrame
    groups: pd.DataFrame
    differences: pd.DataFrame
    test: str
    p: float
    notices: tuple[Notice, ...]

    def __str__(self) -> str:
        outcome = "no test was possible" if np.isnan(self.p) else f"p = {self.p:.2g}"
        return (
            f"The measure is {self.quantity}, and each {self.unit} counts once. "
            f"Groups were compared by {self.test}: {outcome}."
        )


def tabulate_comparison(comparison: Comparison) -> list[dict[str, Any]]:
    """Return the rows of one table: a row for each group, and then one for each difference."""
    common = {"quantity": comparison.quantity, "unit": comparison.unit, "test": comparison.test}
    rows = comparison.groups.to_dict("records") + comparison.differences.to_dict("records")
    return [{**common, **row} for row in rows]


def compare_groups(
    table: Any,
    measure: str,
    groups: Mapping[str, str],
    *,
    label: int | str | None = None,
    specimens: Mapping[str, str] | None = None,
    paired: bool = False,
) -> Comparison:
    """Compare any numeric column of a table between groups of images.

    Parameters
    ----------
    table : DataFrame
        With a column `file`. Several rows of one image, such as its objects or planes, are averaged first. Rows
        whose `review` is "excluded" are left out, and so are exponents that were not measured. Where no scaling law
        holds, they are compared as descriptors, and `quantity` says so.
    measure : str
        The column to compare.
    groups : mapping of str to str
        Each file's group. Groups keep the order in which they first appear.
    label : int or str, optional
        The number or name of the class, if the table has several.
    specimens : mapping of str to str, optional
        Each file's specimen. The images of one specimen are averaged, and count once.
    paired : bool
        Whether each specimen was imaged in both of two groups.

    Returns
    -------
    Comparison
        By Welch's t-test or a paired t-test for two groups; by Welch's ANOVA and the Games-Howell test for more.
        None of these assumes that the groups have equal variances.

    Raises
    ------
    ValueError
        If the images do not share their classes, or if c1 or c2 were measured over different ranges.

    Examples
    --------
    >>> import mfseg
    >>> table = {"file": list("abcd"), "share": [0.1, 0.2, 0.5, 0.6]}
    >>> comparison = mfseg.compare_groups(table, "share", dict(zip("abcd", ["aged", "aged", "new", "new"])))
    >>> comparison.groups["mean"].round(2).tolist()
    [0.15, 0.55]
    """
    values, quantity = _average_by_image(pd.DataFrame(table), measure, label, set(groups))
    images = pd.DataFrame({"group": values.index.map(dict(groups)), "unit": values.index, "value": values.to_numpy()})
    notices = _note_left_out(images, measure)
    units = images.dropna().astype({"group": str})
    unit = "image"
    if specimens:
        units = _average_by_specimen(units, specimens, paired)
        unit = "specimen"
    elif paired:
        raise ValueError(
            "A paired comparison needs a specimen for each image. Name them in a column `specimen` of the groups' file."
        )

    samples = {}
    for name in dict.fromkeys(map(str, groups.values())):
        members = units[units["group"] == name].sort_values("unit")  # the same order in each group makes the pairs
        if len(members):
            samples[name] = members["value"].to_numpy(float)
    _check_group_count(len(samples), measure, paired)

    test, p, differences = _test_groups(samples, paired)
    if np.isnan(p):
        notices.append(Notice("no-test", f"A test needs two or more {unit}s in each group, and values that vary."))
    return Comparison(
        quantity=quantity,
        unit=unit,
        units=units.reset_index(drop=True),
        groups=pd.DataFrame([_summarise_group(name, sample) for name, sample in samples.items()]),
        differences=differences,
        test=test,
        p=p,
        notices=tuple(notices),
    )


def _average_by_image(
    table: pd.DataFrame, measure: str, label: int | str | None, grouped_files: set[str]
) -> tuple[pd.Series, str]:
    """Return the mean of a measure for each file, which is NaN if it has none, and the words for what was measured."""
    _check_measure(table, measure)
    if "review" in table:
        table = table[table["review"] != "excluded"]
    files = table["file"].unique()
    table, class_name = _select_class(table, label)

    values = table[measure].astype(float)
    if measure in _EXPONENTS and "scaling_holds" in table:
        values = values.where(table["scaling_holds"].eq(True) | _find_descriptors(table))
    compared = table[values.notna() & table["file"].isin(grouped_files)]
    _check_same_classes(compared)
    if measure in _EXPONENTS:
        _check_same_range(compared, measure)

    quantity = measure.replace("_", " ")
    if class_name:
        quantity += f" of {class_name}"
    unit = find_column_unit(table, measure)
    if unit:
        quantity += f" ({unit})"
    if measure in _EXPONENTS and _find_descriptors(compared).any():
        quantity += ", as a descriptor"
    means = values.where(np.isfinite(values)).groupby(table["file"]).mean()
    return means.reindex(files), quantity


def _check_measure(table: pd.DataFrame, measure: str) -> None:
    if "file" not in table:
        raise ValueError("The table needs a column `file` that names each row's image.")
    measures = list_measures(table)
    if measure not in measures:
        raise ValueError(f"The table has no numbers under {measure!r}. It has: {', '.join(measures)}.")
    if is_direction(measure):
        raise ValueError(f"{measure} is an angle, on which 179° is next to 0°, so its means cannot be compared.")


def _select_class(table: pd.DataFrame, label: int | str | None) -> tuple[pd.DataFrame, str]:
    """Return the rows of the class that has this name, or else this number, and its name."""
    if "class" not in table:
        return table, ""
    table = table.dropna(subset="class")
    numbers = table["class"].astype(int).astype(str)
    names = table.get("name", numbers).replace("", None).fillna("Class " + numbers).astype(str)
    if label is None and numbers.nunique() == 1:
        return table, names.iloc[0]
    if label is not None:
        for is_chosen in (names.str.casefold() == str(label).casefold(), numbers == str(label)):
            if is_chosen.any():
                return table[is_chosen], names[is_chosen].iloc[0]
    problem = "The images have several classes." if label is None else f"There is no class {label}."
    choices = ", ".join((numbers + " " + names).unique())
    raise ValueError(f"{problem} Choose one by its number or its name (--class): {choices}.")


def _find_descriptors(table: pd.DataFrame) -> pd.Series:
    """Return True for the rows whose exponents were measured where no scaling law holds."""
    codes = table.get("notices", pd.Series("", table.index))
    return codes.astype(str).str.contains("no-scaling-law")


def _check_same_classes(table: pd.DataFrame) -> None:
    if "classes_id" not in table or table["classes_id"].nunique() <= 1:
        return
    examples = table.dropna(subset="classes_id").drop_duplicates("classes_id")
    first, second = examples["file"].iloc[:2]
    raise ValueError(
        f"The classes of {first} and {second} were fitted separately, so one class number may mean different things "
        "in them. Segment all the images with the same classes (--shared or --classes, with --overwrite). If an image "
        "was reviewed under earlier classes, check that its numbers still mean the same, and accept it again."
    )


def _check_same_range(table: pd.DataFrame, measure: str) -> None:
    """Refuse exponents whose ranges of scales differ in physical size."""
    end_columns = ["scaling_from", "scaling_to"]
    if not set(end_columns) <= set(table):
        return
    table = table.dropna(subset=end_columns)
    if table.empty:
        return
    units = table.get("length_unit", pd.Series("pixel", table.index))
    factors = np.array([get_conversion_factor(unit, units.iloc[0]) for unit in units], float)  # NaN if there is none
    for column in end_columns:
        ends = table[column].to_numpy(float) * factors
        if ends.max() <= _SAME_RANGE * ends.min():
            continue
        examples = []
        for position in sorted({int(np.nanargmin(ends)), int(np.argmax(ends))}):
            row = table.iloc[position]
            span = f"{row['scaling_from']:.3g} to {row['scaling_to']:.3g} {units.iloc[position]}"
            examples.append(f"{span} in {row['file']}")
        raise ValueError(
            f"{measure} was measured over different ranges of scales: {', and '.join(examples)}. Such values do "
            "not compare. Measure the spectra of all the images together, which uses one physical range. That "
            "needs pixel sizes that are equal or differ by a power of two."
        )


def _note_left_out(images: pd.DataFrame, measure: str) -> list[Notice]:
    """Return notices on the images that have no group or no value."""
    notices = []
    for code, column, lacked in (("no-group", "group", "a group"), ("no-value", "value", f"a value of {measure}")):
        names = images.loc[images[column].isna(), "unit"]
        if len(names):
            images_were = format_count(len(names), "image was", "images were")
            notices.append(Notice(code, f"{images_were} left out for lack of {lacked}, such as {names.iloc[0]}."))
    return notices


def _average_by_specimen(images: pd.DataFrame, specimens: Mapping[str, str], paired: bool) -> pd.DataFrame:
    """Return one row for each specimen in each group, in place of one for each image."""
    for name in images["unit"]:
        if not specimens.get(name):
            raise ValueError(f"{name} has no specimen. Name one for every image, or for none.")
    images = images.assign(unit=images["unit"].map(dict(specimens)))
    units = images.groupby(["group", "unit"], as_index=False).mean()

    is_in_several_groups = units["unit"].duplicated(keep=False)
    if paired and not is_in_several_groups.all():
        specimen = units["unit"][~is_in_several_groups].iloc[0]
        raise ValueError(
            f"Specimen {specimen} has a value in one group only, so it makes no pair. Leave its images out of the "
            "groups, or add the one that is missing."
        )
    if not paired and is_in_several_groups.any():
        specimen = units["unit"][is_in_several_groups].iloc[0]
        raise ValueError(
            f"Specimen {specimen} is in several groups. If it is the same specimen, ask for a paired comparison "
            "(--paired). If not, give each specimen a name of its own."
        )
    return units


def _check_group_count(n_groups: int, measure: str, paired: bool) -> None:
    groups_have = format_count(n_groups, "group has", "groups have")
    if paired and n_groups != 2:
        raise ValueError(f"{groups_have} values of {measure}, but a paired comparison needs exactly 2.")
    if not 2 <= n_groups <= MAX_GROUPS:
        raise ValueError(f"{groups_have} values of {measure}, but a comparison needs from 2 to {MAX_GROUPS}.")


def _summarise_group(name: str, sample: Array) -> dict[str, Any]:
    """Return a group's row, with the interval mean ± t(0.975, n − 1) · sd / √n."""
    n = len(sample)
    mean = sample.mean()
    sd = sample.std(ddof=1) if n > 1 else np.nan
    margin = stats.t.ppf(0.975, n - 1) * sd / np.sqrt(n)
    return {"group": name, "n": n, "mean": mean, "sd": sd, "low": mean - margin, "high": mean + margin}


def _test_groups(samples: dict[str, Array], paired: bool) -> tuple[str, float, pd.DataFrame]:
    """Return the name of the test, its p, and a row for the difference between each two groups."""
    pairs = list(combinations(samples, 2))
    differences = pd.DataFrame(pairs, columns=["first", "second"])
    differences["difference"] = [samples[second].mean() - samples[first].mean() for first, second in pairs]
    differences[["low", "high", "p"]] = np.nan

    arrays = list(samples.values())
    if len(arrays) > 2:
        test = "Welch's ANOVA, with the Games-Howell test for each two groups"
        values_vary = all(np.ptp(sample) for sample in arrays)  # each group is weighed by its own variance
    elif paired:
        test = "a paired t-test"
        values_vary = bool(np.ptp(arrays[1] - arrays[0]))
    else:
        test = "Welch's t-test"
        values_vary = any(np.ptp(sample) for sample in arrays)
    if not values_vary or min(map(len, arrays)) < 2:
        return test, np.nan, differences

    if len(arrays) > 2:
        p = stats.f_oneway(*arrays, equal_var=False).pvalue
        outcomes = [_compare_by_games_howell(samples[first], samples[second], len(arrays)) for first, second in pairs]
        differences[["low", "high", "p"]] = outcomes
    else:
        if paired:
            t_test = stats.ttest_rel(arrays[1], arrays[0])
        else:
            t_test = stats.ttest_ind(arrays[1], arrays[0], equal_var=False)
        p = t_test.pvalue
        interval = t_test.confidence_interval()
        differences["low"] = interval.low
        differences["high"] = interval.high
        differences["p"] = p
    return test, float(p), differences


def _compare_by_games_howell(first: Array, second: Array, n_groups: int) -> tuple[float, float, float]:
    """Return the ends of the 95% interval of the second mean minus the first, and its p, among `n_groups` groups.

    With v = variance / n for each group, the difference over √((v1 + v2) / 2) has the studentised range distribution,
    with Welch's degrees of freedom (Games and Howell 1976). `scipy.stats.tukey_hsd` gives the same, but takes over
    twice as long, since it integrates for both orders of each pair and for each group with itself.
    """
    sizes = np.array([len(first), len(second)])
    variances = np.array([first.var(ddof=1), second.var(ddof=1)]) / sizes
    degrees_of_freedom = variances.sum() ** 2 / np.sum(variances**2 / (sizes - 1))
    standard_error = np.sqrt(variances.sum() / 2)
    difference = second.mean() - first.mean()
    margin = stats.studentized_range.ppf(0.95, n_groups, degrees_of_freedom) * standard_error
    p = stats.studentized_range.sf(abs(difference) / standard_error, n_groups, degrees_of_freedom)
    return difference - margin, difference + margin, p
