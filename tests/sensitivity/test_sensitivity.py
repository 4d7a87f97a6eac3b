"""A path of tilts has the numbers of separate fits, and its tipping points are roots."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from stratcoxmiss import StratifiedCox, simulate
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.sensitivity.path import TiltPath
from tests.support import fit, split_rows

TRUTH = simulate.cohort(800, treatment=0, interactions=[-0.8], label_effects=[0.7], seed=0)
INTERCEPT = "S[2]:Intercept"
COLUMNS = ["estimate", "se", "lower", "upper"]


@cache
def default_fit():
    return fit(TRUTH.formula, TRUTH.data)


@cache
def default_path():
    return default_fit().sensitivity(2, times=[1], progress=False)


def assert_is_fit(rows, res, label, times, alpha=0.05):
    coefficients = pd.concat([res.params, res.bse, res.conf_int(alpha)], axis=1)
    baselines = res.baseline_cumulative_hazard(times, alpha=alpha)[COLUMNS]
    assert list(rows.name[: len(coefficients)]) == list(coefficients.index)
    np.testing.assert_allclose(rows[COLUMNS], np.vstack([coefficients, baselines]), atol=1e-5)
    posterior = res.strata_probabilities()[label].to_numpy()
    data = res.model.likelihood.sample.data
    subjects = data.take(data.subjects()[0])
    weights = ~subjects.labelled * (1 if data.weights is None else subjects.weights)
    np.testing.assert_allclose(rows.share, np.average(posterior, weights=weights), atol=1e-6)


def test_the_default_path():
    table = default_path().table
    assert list(table) == ["tilt", "name", *COLUMNS, "share"]
    tilts = table.tilt.unique()
    np.testing.assert_allclose(np.exp(tilts), np.geomspace(1 / 8, 8, 13))
    assert table.share.is_monotonic_increasing
    assert table.name.iloc[-1] == "baseline at 1"
    for tilt in tilts[[0, 6, 12]]:
        assert_is_fit(table[table.tilt == tilt], default_fit().model.fit(tilt={2: tilt}), 2, [1])


@pytest.mark.parametrize(
    "options", [{"cov_type": "robust", "groups": "family"}, {"cov_type": "profile"}]
)
def test_the_design_the_covariance_and_other_tilts_carry_over(options):
    truth = simulate.cohort(900, n_strata=3, link="ordered-logit", time_step=0.1, seed=0)
    row = np.arange(900)
    data = truth.data.assign(family=row // 3, centre=row % 2, wt=1 + row % 3)
    data = split_rows(data[data.time > 0], [0.45])
    formula = "Surv(entry, time, event) ~ x1 + x2 + x2:C(S) + strata(centre) | strata(S) ~ w1 + x1"
    model = StratifiedCox.from_formula(
        formula, data, id="id", weights="wt", ties="efron", link="ordered-logit", pooling=3
    )
    res = model.fit(tilt={1: 0.5, 3: -1}, **options)
    table = res.sensitivity(3, [1.5, -1], times=[1, 0.5], alpha=0.2, progress=False).table
    assert table.name.iloc[-1] == "baseline S[3] centre[1] at 1"
    assert_is_fit(table[table.tilt == -1], res, 3, [0.5, 1], 0.2)
    moved = model.fit(tilt={1: 0.5, 3: 1.5}, **options)
    assert_is_fit(table[table.tilt == 1.5], moved, 3, [0.5, 1], 0.2)


def test_tilts_may_be_far_apart_or_nearly_equal():
    table = default_fit().sensitivity(2, [1e-9, 2e-9, -6, 30], times=[1], progress=False).table
    for tilt in (-6, 30):
        assert_is_fit(table[table.tilt == tilt], default_fit().model.fit(tilt={2: tilt}), 2, [1])


@pytest.mark.filterwarnings("ignore::stratcoxmiss.exceptions.EstimatorWarning")
def test_the_path_leaves_a_maximum_that_another_overtakes():
    truth = simulate.cohort(120, unlabelled=0.6, seed=8)
    res = fit(truth.formula, truth.data)
    table = res.sensitivity(2, [1, 2], times=[1], progress=False).table
    assert_is_fit(table[table.tilt == 2], res.model.fit(tilt={2: 2}), 2, [1])


def limits(name, tilt):
    return default_fit().model.fit(tilt={2: tilt}).conf_int().loc[name].to_numpy()


def test_an_interval_leaves_a_value_by_a_different_limit_on_each_side():
    value = default_fit().params[INTERCEPT]
    found = default_path().tipping_point(INTERCEPT, value)
    assert found.below < 0 < found.above
    assert limits(INTERCEPT, found.below)[1] == pytest.approx(value, abs=1e-5)
    assert limits(INTERCEPT, found.above)[0] == pytest.approx(value, abs=1e-5)
    assert f"Above: that changes at a tilt of {found.above:.3g}" in repr(found)


def test_a_step_across_the_whole_interval_gives_the_nearer_crossing():
    value = default_fit().params[INTERCEPT] + 0.4
    path = default_fit().sensitivity(2, [3], progress=False)
    assert limits(INTERCEPT, 0)[1] < value < limits(INTERCEPT, 3)[0]
    below, above = found = path.tipping_point(INTERCEPT, value)
    assert below is None
    assert limits(INTERCEPT, above)[1] == pytest.approx(value, abs=1e-5)
    assert "Below: the path has no tilt on this side" in repr(found)


def test_no_tipping_point_is_said_in_words():
    found = default_path().tipping_point("x2")
    assert tuple(found) == (None, None)
    assert "lies below 0 (a hazard ratio of 1)." in repr(found)
    assert "no change as far as a tilt of 2.08 (odds ratio 8;" in repr(found)


def test_a_refit_that_fails_is_blank_and_ends_the_search(monkeypatch):
    def failing_beyond_one(path, tilt, at=TiltPath.at):
        found = at(path, tilt)
        return replace(found, maximum=replace(found.maximum, converged=tilt < 1))

    monkeypatch.setattr(TiltPath, "at", failing_beyond_one)
    with pytest.warns(ConvergenceWarning, match="At tilts of 2 the fit did not converge"):
        path = default_fit().sensitivity(2, [-1, 0.5, 2], progress=False)
    assert path.table.estimate.isna().equals(path.table.tilt == 2)
    assert "did not converge" in repr(path)
    with pytest.warns(ConvergenceWarning, match="no interval at 2"):
        below, above = path.tipping_point("x2")
    assert below is None
    assert np.isnan(above)


def test_the_plot_shows_the_table_the_shares_and_the_tipping_points():
    path, value = default_path(), default_fit().params[INTERCEPT]
    rows = path.table[path.table.name == INTERCEPT]
    (ax,) = path.plot(INTERCEPT, value).axes
    odds, estimates = ax.lines[0].get_data()
    np.testing.assert_allclose(np.interp(np.exp(rows.tilt), odds, estimates), rows.estimate)
    (marks,) = (line.get_xdata() for line in ax.lines if line.get_marker() == "D")
    np.testing.assert_allclose(np.log(marks), list(path.tipping_point(INTERCEPT, value)))

    def ticks(axes):
        return [text.get_text() for text in axes.get_xticklabels()]

    assert ticks(ax) == ["1/8", "1/4", "1/2", "1", "2", "4", "8"]
    assert ticks(ax.child_axes[0]) == [f"{share:.0%}" for share in rows.share[::2]]

    path.plot("x1", ax=ax)
    assert [axes.get_visible() for axes in ax.child_axes] == [True]
    default_fit().sensitivity(1, [-1, 1], progress=False).plot("x1", ax=ax)
    assert [axes.get_visible() for axes in ax.child_axes] == [False]


def test_the_progress_bar_and_the_printed_table(capsys):
    path = default_fit().sensitivity(2, [0, 1])
    assert "2/2" in capsys.readouterr().err
    row = path.table.query("tilt == 1 and name == 'x1'").iloc[0]
    shown = f"1.00 2.72 {row.share:.1%} {row.estimate:.3f} ({row.se:.3f})"
    assert shown in " ".join(repr(path).split())


def test_groups_with_no_label_are_said_to_stay_put():
    data = TRUTH.data.assign(closed=TRUTH.data.index < 100)
    res = fit(TRUTH.formula, data.assign(S=data.S.mask(data.closed)), labelling="closed")
    assert "No tilt moves 100 subjects" in repr(res.sensitivity(2, [1], progress=False))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "raked"}, "maximises no likelihood"),
        ({"method": "calibration"}, "maximises no likelihood"),
        ({"method": "complete-case"}, "drops the unlabelled"),
        ({"labelling": "read"}, "nothing to tilt"),
        ({"subset": TRUTH.data.S.notna()}, "Every subject has a label"),
    ],
)
def test_fits_that_cannot_be_tilted(options, message):
    data = TRUTH.data.assign(read=TRUTH.data.S.notna())
    res = fit("Surv(time, event) ~ x1 + x2 | strata(S) ~ w1 + x1", data, **options)
    with pytest.raises(ValueError, match=message):
        res.sensitivity(2)


def test_bad_arguments_are_named():
    res = default_fit()
    with pytest.raises(ValueError, match="3 is not a level of S"):
        res.sensitivity(3)
    for tilts in ([], ["a"], {2: 1}, [np.nan], [np.inf], [True]):
        with pytest.raises(ValueError, match="log odds ratios"):
            res.sensitivity(2, tilts)
    for times in ([-1], pd.to_timedelta([1], unit="D")):
        with pytest.raises(DataError, match=r"(?i)times"):
            res.sensitivity(2, times=times)
    with pytest.raises(ValueError, match="nearest are \\['trt'"):
        default_path().tipping_point("Trt")
    with pytest.raises(ValueError, match="value must be a number"):
        default_path().tipping_point("trt", np.nan)
    with pytest.raises(ValueError, match="no interval in the fit itself"):
        res.sensitivity(2, [0], times=[99], progress=False).tipping_point("baseline at 99")
