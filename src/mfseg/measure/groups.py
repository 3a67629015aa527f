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
from mfseg.notices import Notice

MAX_GROUPS = 20
_EXPONENTS = ("c1", "c2", "c3", "hmin")
_NOT_MEASURES = {"class", "object", "plane", "band", "table_version", "p", "integration"}
_LENGTHS = (
    *("diameter", "distance", "intercept", "length", "width", "perimeter", "feret", "d10", "d50", "d90"),
    *("grain_size", "scaling_from", "scaling_to"),
)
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
        return f"Groups were compared in {self.quantity} by {self.test}, with the {self.unit} as the unit: {outcome}."


def tabulate_comparison(comparison: Comparison) -> list[dict[str, Any]]:
    """For one table: a row for each group, then for each difference."""
    common = {"quantity": comparison.quantity, "unit": comparison.unit, "test": comparison.test}
    return [
        {**common, **row} for part in (comparison.groups, comparison.differences) for row in part.to_dict("records")
    ]


def list_measures(table: pd.DataFrame) -> list[str]:
    """The columns that can be compared."""
    return [name for name in table.select_dtypes("number") if name not in _NOT_MEASURES and table[name].notna().any()]


def find_column_unit(table: pd.DataFrame, measure: str) -> str:
    """Return the unit of one of our columns, or "" if it has none. Refuse a column that is in several units."""
    unit_columns = [column for column in ("area_unit", "length_unit") if column in table]
    distinct_rows = table.loc[table[measure].notna(), unit_columns].dropna().drop_duplicates().to_dict("records")
    units = list(dict.fromkeys(find_unit(row, measure) for row in distinct_rows or [{}]))
    if len(units) > 1:
        raise ValueError(f"{measure} is in {units[0]} for some images and in {units[1]} for others. Use one unit.")
    return units[0]


def find_unit(row: Mapping[str, Any], measure: str) -> str:
    if measure.endswith("_pixels"):
        return "pixel"
    if "orientation" in measure or measure in ("direction", "tilt"):
        return "degrees"
    if measure == "density":
        return f"per {row['area_unit']}" if "area_unit" in row else ""
    if "area" in measure.split("_"):
        return str(row.get("area_unit", ""))
    return str(row.get("length_unit", "")) if any(word in measure for word in _LENGTHS) else ""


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
    >>> found = mfseg.compare_groups(table, "share", dict(zip("abcd", ["aged", "aged", "new", "new"])))
    >>> found.groups["mean"].round(2).tolist()
    [0.15, 0.55]
    """
    values, quantity = _image_values(pd.DataFrame(table), measure, label, set(groups))
    images = pd.DataFrame({"group": values.index.map(dict(groups)), "unit": values.index, "value": values.to_numpy()})
    notices = [
        Notice(code, f"{lacking.sum()} image(s) {why} and were left out, such as {values.index[lacking][0]}.")
        for code, why, lacking in (
            ("no-group", "are in no group", images["group"].isna()),
            ("no-value", f"have no {measure}", images["value"].isna()),
        )
        if lacking.any()
    ]
    units = images.dropna().astype({"group": str})
    if specimens:
        units = _by_specimen(units, specimens, paired)
    elif paired:
        raise ValueError("A paired comparison needs a specimen for each image.")
    present = set(units["group"])
    names = [name for name in dict.fromkeys(map(str, groups.values())) if name in present]
    if not 2 <= len(names) <= (2 if paired else MAX_GROUPS):
        needed = "2" if paired else f"from 2 to {MAX_GROUPS}"
        raise ValueError(f"{len(names)} group(s) have a value of {measure}; the comparison needs {needed}.")
    samples = [units[units["group"] == name].sort_values("unit")["value"].to_numpy(float) for name in names]
    test, p, differences = _tested(names, samples, paired)
    unit = "specimen" if specimens else "image"
    if np.isnan(p):
        notices.append(Notice("no-test", f"A test needs two or more {unit}s in each group, and values that vary."))
    described = pd.DataFrame([_described(name, sample) for name, sample in zip(names, samples, strict=True)])
    return Comparison(quantity, unit, units.reset_index(drop=True), described, differences, test, p, tuple(notices))


def _image_values(
    table: pd.DataFrame, measure: str, label: int | str | None, grouped: set[str]
) -> tuple[pd.Series, str]:
    if "file" not in table:
        raise ValueError("The table needs a column `file` that names each row's image.")
    if measure not in list_measures(table):
        raise ValueError(f"The table has no numbers under {measure!r}. It has: {', '.join(list_measures(table))}.")
    if "orientation" in measure or measure == "direction":
        raise ValueError(f"{measure} is an angle, on which 179° is next to 0°, so its means cannot be compared.")
    if "review" in table:
        table = table[table["review"] != "excluded"]
    files, (table, name) = table["file"].unique(), _of_class(table, label)
    values = table[measure].astype(float)
    if measure in _EXPONENTS and "scaling_holds" in table:
        values = values.where(table["scaling_holds"].eq(True) | _descriptive(table))
    compared = table[values.notna() & table["file"].isin(grouped)]
    _check_same_classes(compared)
    if measure in _EXPONENTS:
        _check_same_range(compared, measure)
    unit = find_column_unit(table, measure)
    quantity = measure.replace("_", " ") + (f" of {name}" if name else "") + (f" ({unit})" if unit else "")
    if measure in _EXPONENTS and _descriptive(table).any():
        quantity += ", as a descriptor"
    return values.where(np.isfinite(values)).groupby(table["file"]).mean().reindex(files), quantity


def _check_same_classes(table: pd.DataFrame) -> None:
    if "classes_id" not in table or table["classes_id"].nunique() <= 1:
        return
    first, second = table.dropna(subset="classes_id").drop_duplicates("classes_id")["file"].iloc[:2]
    raise ValueError(
        f"The classes of {first} and {second} were fitted separately, so one class number may mean different things "
        "in them. Segment all the images with the same classes (--shared or --classes, with --overwrite). If an image "
        "was reviewed under earlier classes, check that its numbers still mean the same, and accept it again."
    )


def _check_same_range(table: pd.DataFrame, measure: str) -> None:
    if not {"scaling_from", "scaling_to"} <= set(table):
        return
    table = table.dropna(subset=["scaling_from", "scaling_to"])
    units = table.get("length_unit", pd.Series("pixel", table.index))
    factors = np.array([get_conversion_factor(unit, units.iloc[0]) for unit in units], float)
    ranges = table[["scaling_from", "scaling_to"]].to_numpy(float) * factors[:, None]
    for ends in ranges.T:
        if len(ends) and not ends.max() <= _SAME_RANGE * ends.min():  # NaN where the units do not convert
            described = []
            for position in sorted({int(np.nanargmin(ends)), int(np.argmax(ends))}):
                row = table.iloc[position]
                span = f"{row['scaling_from']:.3g} to {row['scaling_to']:.3g} {units.iloc[position]}"
                described.append(f"{span} in {row['file']}")
            raise ValueError(
                f"{measure} was measured over different ranges of scales: {', and '.join(described)}. Such values do "
                "not compare. Measure the spectra of all the images together, which uses one physical range. That "
                "needs pixel sizes that are equal or differ by a power of two."
            )


def _descriptive(table: pd.DataFrame) -> pd.Series:
    """The rows whose exponents were measured where no scaling law holds."""
    return table.get("notices", pd.Series("", table.index)).astype(str).str.contains("no-scaling-law")


def _of_class(table: pd.DataFrame, label: int | str | None) -> tuple[pd.DataFrame, str]:
    if "class" not in table:
        return table, ""
    table = table.dropna(subset="class")
    numbers = table["class"].astype(int).astype(str)
    names = table.get("name", numbers).replace("", None).fillna("Class " + numbers).astype(str)
    chosen = names.str.casefold() == str(label).casefold()
    chosen = chosen if chosen.any() else numbers == str(label)
    if label is None and numbers.nunique() == 1:
        return table, names.iloc[0]
    if not chosen.any():
        raise ValueError(f"Choose one class, by number or name: {', '.join((numbers + ' ' + names).unique())}.")
    return table[chosen], names[chosen].iloc[0]


def _by_specimen(images: pd.DataFrame, specimens: Mapping[str, str], paired: bool) -> pd.DataFrame:
    if missing := [name for name in images["unit"] if not specimens.get(name)]:
        raise ValueError(f"{missing[0]} has no specimen. Name one for every image, or for none.")
    units = images.assign(unit=images["unit"].map(dict(specimens))).groupby(["group", "unit"], as_index=False).mean()
    repeated = units["unit"].duplicated(keep=False)
    if paired and not repeated.all():
        raise ValueError(f"Specimen {units['unit'][~repeated].iloc[0]} has a value in one group only, so no pair.")
    if repeated.any() and not paired:
        raise ValueError(
            f"Specimen {units['unit'][repeated].iloc[0]} is in several groups. If it is the same specimen, ask for a "
            "paired comparison (--paired). If not, give each specimen a name of its own."
        )
    return units


def _described(name: str, sample: Array) -> dict[str, Any]:
    n, mean = len(sample), sample.mean()
    sd = sample.std(ddof=1) if n > 1 else np.nan
    margin = stats.t.ppf(0.975, n - 1) * sd / np.sqrt(n)
    return {"group": name, "n": n, "mean": mean, "sd": sd, "low": mean - margin, "high": mean + margin}


def _tested(names: list[str], samples: list[Array], paired: bool) -> tuple[str, float, pd.DataFrame]:
    """Return the name of the test, its p, and the difference between each two groups."""
    pairs = list(combinations(range(len(names)), 2))
    if len(names) > 2:
        test = "Welch's ANOVA, with the Games-Howell test for each two groups"
        can_test = all(np.ptp(sample) for sample in samples)  # each group is weighed by its own variance
    elif paired:
        test = "a paired t-test"
        can_test = bool(np.ptp(samples[1] - samples[0]))
    else:
        test = "Welch's t-test"
        can_test = any(np.ptp(sample) for sample in samples)

    p = np.nan
    outcomes = dict.fromkeys(pairs, (np.nan, np.nan, np.nan))
    if can_test and min(map(len, samples)) >= 2:
        if len(names) > 2:
            p = stats.f_oneway(*samples, equal_var=False).pvalue
            games_howell = stats.tukey_hsd(*samples, equal_var=False)
            bounds = games_howell.confidence_interval()
            outcomes = {(a, b): (bounds.low[b, a], bounds.high[b, a], games_howell.pvalue[b, a]) for a, b in pairs}
        else:
            first, second = samples
            t_test = stats.ttest_rel(second, first) if paired else stats.ttest_ind(second, first, equal_var=False)
            p = t_test.pvalue
            outcomes = {(0, 1): (*t_test.confidence_interval(), p)}
    rows = [(names[a], names[b], samples[b].mean() - samples[a].mean(), *outcomes[a, b]) for a, b in pairs]
    return test, float(p), pd.DataFrame(rows, columns=["first", "second", "difference", "low", "high", "p"])
