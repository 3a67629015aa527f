"""Comparisons of groups, against sums done by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mfseg.measure.groups import compare_groups

TABLE = pd.DataFrame({"file": list("abcdef"), "area": [1.0, 2, 3, 5, 7, 9], "area_unit": "µm²"})
GROUPS = dict(zip("abcdef", ["old"] * 3 + ["new"] * 3, strict=True))


def test_welchs_interval():
    found = compare_groups(TABLE, "area", GROUPS)
    error, freedom = np.sqrt(1 / 3 + 4 / 3), (5 / 3) ** 2 / ((1 / 9 + 16 / 9) / 2)
    margin = stats.t.ppf(0.975, freedom) * error
    assert found.groups[["group", "n", "mean", "sd"]].to_numpy().tolist() == [["old", 3, 2, 1], ["new", 3, 7, 2]]
    assert found.differences.iloc[0, 2:].tolist() == pytest.approx(
        [5, 5 - margin, 5 + margin, 2 * stats.t.sf(5 / error, freedom)]
    )
    assert found.quantity == "area (µm²)"


def test_more_objects_are_not_more_evidence():
    assert compare_groups(pd.concat([TABLE] * 50), "area", GROUPS).p == compare_groups(TABLE, "area", GROUPS).p


def test_a_specimen_counts_once_and_pairs_must_be_asked_for():
    found = compare_groups(TABLE, "area", GROUPS, specimens=dict(zip("abcdef", "112334", strict=True)))
    assert found.units["value"].tolist() == [6, 9, 1.5, 3] and found.unit == "specimen"
    pairs = dict(zip("abcdef", "123321", strict=True))
    with pytest.raises(ValueError, match="in several groups"):
        compare_groups(TABLE, "area", GROUPS, specimens=pairs)
    paired = compare_groups(TABLE, "area", GROUPS, specimens=pairs, paired=True)
    assert paired.p == pytest.approx(2 * stats.t.sf(5 / (3 / np.sqrt(3)), 2))  # the differences are 8, 5 and 2


def test_three_groups():
    found = compare_groups(TABLE, "area", dict(zip("abcdef", "xxyyzz", strict=True)))
    assert found.differences["difference"].tolist() == [2.5, 6.5, 4]
    assert (found.differences["low"] + found.differences["high"]).tolist() == pytest.approx([5, 13, 8])


def test_games_howell_agrees_with_scipy():
    rng = np.random.default_rng(1)
    samples = [rng.normal(mean, spread, size) for mean, spread, size in ((0, 3, 4), (2, 1, 7), (3, 0.5, 5))]
    groups = dict(zip(map(str, range(16)), "x" * 4 + "y" * 7 + "z" * 5, strict=True))
    differences = compare_groups({"file": list(groups), "area": np.concatenate(samples)}, "area", groups).differences
    expected = stats.tukey_hsd(*samples, equal_var=False)
    pairs = [1, 2, 2], [0, 0, 1]
    np.testing.assert_allclose(differences["p"], expected.pvalue[pairs])
    np.testing.assert_allclose(differences["low"], expected.confidence_interval().low[pairs])


def test_unequal_variances_give_no_more_false_positives_than_promised(monkeypatch):
    # The slow intervals of single pairs take no part in the overall p.
    monkeypatch.setattr("mfseg.measure.groups._compare_by_games_howell", lambda *_: (0.0, 0.0, 1.0))
    rng = np.random.default_rng(0)
    names = [str(number) for number in range(25)]
    groups = dict(zip(names, "x" * 5 + "y" * 10 + "z" * 10, strict=True))
    spreads = np.repeat([5, 1], [5, 20])  # the ordinary ANOVA rejects a quarter of these
    tables = ({"file": names, "area": rng.normal(0, spreads)} for _ in range(200))
    assert np.mean([compare_groups(table, "area", groups).p < 0.05 for table in tables]) <= 0.1


def test_what_is_left_out_is_said():
    table = TABLE.assign(
        c2=-TABLE["area"], scaling_holds=TABLE["file"] != "a", review=TABLE["file"].map({"b": "excluded"})
    )
    found = compare_groups(table, "c2", {name: GROUPS[name] for name in "abcde"})
    assert found.groups["n"].tolist() == [1, 2] and np.isnan(found.p)
    assert [notice.code for notice in found.notices] == ["no-group", "no-value", "no-test"]


def test_mixed_units_and_mixed_classes_are_refused():
    with pytest.raises(ValueError, match="one unit"):
        compare_groups(TABLE.assign(area_unit=["µm²"] * 5 + ["pixel²"]), "area", GROUPS)
    both = pd.concat([TABLE.assign(**{"class": 1, "name": "a"}), TABLE.assign(**{"class": 2, "name": "b", "area": 0})])
    with pytest.raises(ValueError, match="1 a, 2 b"):
        compare_groups(both, "area", GROUPS)
    assert compare_groups(both, "area", GROUPS, label="A").groups["mean"].tolist() == [2, 7]
