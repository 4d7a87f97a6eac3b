import sys

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from statsmodels.nonparametric.smoothers_lowess import lowess

from stratcoxmiss import datasets
from tests.support import (
    AWKWARD_LABELS,
    SIMULATED,
    awkward_names_fit,
    cohort,
    fit,
    warned_fit,
    wilms_fit,
)

PLOTS = [
    lambda res, **options: res.plot_baseline(**options),
    lambda res, **options: res.plot_survival({"x1": 0, "=1+1": 0, "w1": [0, 1]}, **options),
    lambda res, **options: res.plot_hazard_ratios(**options),
    lambda res, **options: res.plot_profile("=1+1", **options),
    lambda res, **options: res.plot_schoenfeld("=1+1", **options),
]


@pytest.mark.parametrize("plot", PLOTS)
def test_draws_on_given_axes_with_labels_that_stay_text(plot):
    figure, ax = pyplot.subplots()
    assert plot(awkward_names_fit(), ax=ax) is figure
    figure.canvas.draw()
    assert ax.get_xlabel()
    assert bool(ax.get_ylabel()) != ax.yaxis_inverted()  # A forest's rows name themselves.
    with_dollars = [text for text in figure.findobj(Text) if "$" in text.get_text()]
    assert not any(text.get_parse_math() for text in with_dollars)


def test_legend_names_the_strata():
    legend = awkward_names_fit().plot_baseline().axes[0].get_legend()
    assert {f"S = {label}" for label in AWKWARD_LABELS} <= {
        text.get_text() for text in legend.get_texts()
    }


def test_baselines_are_steps_marked_where_labelled_subjects_run_out():
    data = cohort(unlabelled=0.8)
    res = fit(SIMULATED, data)
    lines = res.plot_baseline().axes[0].lines
    time, value = lines[0].get_data()
    assert lines[0].get_drawstyle() == "steps-post"
    np.testing.assert_allclose(
        value, res.baseline_cumulative_hazard(time).query("stratum == 1").estimate
    )
    marks = [
        line.get_xdata()[0] for line in lines if line.get_marker() == "o" and len(line.get_xdata())
    ]
    assert marks == [t for t in data.groupby("S").time.max() if t < data.time.max()]


def test_forest_and_profile_show_the_fit():
    res = wilms_fit()
    np.testing.assert_allclose(
        res.plot_hazard_ratios().axes[0].lines[0].get_xdata(), res.hazard_ratios().estimate
    )
    values, deviance = res.plot_profile("age").axes[0].lines[0].get_data()
    np.testing.assert_allclose(
        np.interp(res.profile_conf_int("age").loc["age"], values, deviance), 3.84, atol=0.02
    )


def test_an_infinite_coefficient_can_be_plotted():
    data = cohort().assign(x2=lambda d: (1 - d.event) * (d.index % 10 == 0))
    res = warned_fit(SIMULATED, data)[0]
    assert "not finite" in [text.get_text() for text in res.plot_hazard_ratios().axes[0].texts]
    assert res.plot_profile("x2").axes[0].lines[0].get_ydata()[-1] > 3.84


def test_too_many_curves():
    with pytest.raises(ValueError, match="average=True"):
        wilms_fit().plot_survival(datasets.load_wilms())


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="`plot` extra"):
        wilms_fit().plot_baseline()


def test_the_scale_of_the_weights_does_not_shrink_the_schoenfeld_plot():
    fits = (fit(SIMULATED, cohort(), weights=np.full(300, weight)) for weight in (1, 100))
    np.testing.assert_allclose(
        *(res.plot_schoenfeld("x1").axes[0].collections[0].get_offsets() for res in fits), atol=1e-6
    )


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_second_plot_adds_to_the_first():
    res, ax = fit(SIMULATED, cohort(unlabelled=0.8)), pyplot.subplots()[1]
    ax.plot([0, 1], [0, 1], label=r"$\Lambda$")
    res.plot_baseline(ax=ax)
    limits = ax.get_xlim(), ax.get_ylim()
    res.plot_baseline([0, 0.1], ax=ax)
    assert (ax.get_xlim(), ax.get_ylim()) == limits
    res.plot_baseline(ax=ax)
    key = "no labelled subject left at risk"
    assert legend_of(ax)[:6] == [r"$\Lambda$", "S = 1", "S = 2", key, "S = 1 (2)", "S = 2 (2)"]
    assert legend_of(ax).count(key) == 1
    assert ax.get_legend().get_texts()[0].get_parse_math()
    assert len({line.get_color() for line in ax.lines if line.get_label().startswith("S")}) == 6


def test_a_later_and_longer_plot_widens_the_axes():
    res, ax = wilms_fit(), pyplot.subplots()[1]
    res.plot_baseline([0, 100], ax=ax)
    res.plot_baseline([0, 2000], ax=ax)
    assert ax.get_xlim()[1] >= 2000
    assert ax.get_ylim()[1] >= res.baseline_cumulative_hazard([2000]).estimate.max()


def test_a_moved_legend_keeps_awkward_labels():
    names = ["_first", r"$\nonsense$"]
    figure = wilms_fit().plot_survival(datasets.load_wilms().head(2).set_axis(names))
    assert legend_of(figure.axes[0])[:2] == names
    figure.axes[0].legend(loc="lower left")
    figure.canvas.draw()
    assert "_first" in legend_of(figure.axes[0])[0]


def test_two_coefficients_on_one_axis_are_named_in_the_legend():
    res, ax = fit(SIMULATED, cohort()), pyplot.subplots()[1]
    for name in ("x1", "x2"):
        res.plot_profile(name, ax=ax)
    assert ax.get_xlabel() == "Coefficient"
    assert {"profile likelihood of x1", "profile likelihood of x2"} < set(legend_of(ax))


@pytest.mark.parametrize("plot", [PLOTS[0], PLOTS[4]])
def test_a_shared_axis_keeps_the_first_panel_in_view(plot):
    left, right = pyplot.subplots(1, 2, sharex=True, sharey=True)[1]
    plot(awkward_names_fit(), ax=left)
    before = np.array([left.get_xlim(), left.get_ylim()])
    short = fit(SIMULATED, cohort().assign(x1=lambda d: 100 * d.x1), tau=0.2)
    short.plot_baseline(ax=right) if plot is PLOTS[0] else short.plot_schoenfeld("x1", ax=right)
    np.testing.assert_allclose([left.get_xlim(), left.get_ylim()], before, atol=0.01)


def band(ax):
    """The times of the Schoenfeld smooth, its values, and the half-width of its band."""
    time, smooth = ax.lines[0].get_data()
    corners = ax.collections[1].get_paths()[0].vertices
    return time, smooth, np.array([np.ptp(corners[corners[:, 0] == t, 1]) / 2 for t in time])


def test_the_schoenfeld_smooth_is_lowess_and_its_band_follows_from_the_weights_of_lowess():
    res = fit(SIMULATED, cohort(100))
    ax = res.plot_schoenfeld("x1").axes[0]
    (times, values), (grid, smooth, margin) = ax.collections[0].get_offsets().data.T, band(ax)
    matrix = np.array([lowess(unit, times, it=0, xvals=grid) for unit in np.eye(len(times))])
    np.testing.assert_allclose(smooth, values @ matrix, atol=1e-8)
    se = res.bse["x1"] * np.sqrt(len(times) * (matrix**2).sum(axis=0))
    np.testing.assert_allclose(margin, 1.959964 * se, rtol=1e-5)


def test_the_schoenfeld_band_survives_heavy_ties():
    data = cohort().assign(time=lambda d: np.where(d.index % 10, 3, 1 + d.index % 7))
    assert np.isfinite(
        band(fit("Surv(time, event) ~ x1", data).plot_schoenfeld("x1").axes[0])
    ).all()


def test_sensitivity_is_drawn_as_a_hazard_ratio():
    path = fit(SIMULATED, cohort()).sensitivity(2, [-1, 0, 1], progress=False)
    (ax,) = path.plot("x1").axes
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "Hazard ratio\nwith 95% interval")
    own = path.table.query("name == 'x1'")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.exp(own.estimate))
    assert list(ax.lines[1].get_ydata()) == [1, 1]
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        np.exp(own.upper.max())
    )
