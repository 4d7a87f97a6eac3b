"""A path of tilts as a labelled table, and the tilts at which a conclusion changes."""

from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Real

import numpy as np
import pandas as pd
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from tqdm import tqdm

from stratcoxmiss.arguments import normal_quantile
from stratcoxmiss.curves.predictor import Predictor
from stratcoxmiss.curves.tables import BAND, baseline_table
from stratcoxmiss.data import Floats
from stratcoxmiss.design.wording import count, listing
from stratcoxmiss.display import drawing
from stratcoxmiss.display.drawing import Axes, Figure
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.sensitivity.path import TiltPath
from stratcoxmiss.sensitivity.plot import COEFFICIENT, LOG_RATIO, plot_path
from stratcoxmiss.warn import warn

_TILT_TOLERANCE = 1e-5


@dataclass(frozen=True, repr=False)
class TippingPoints:
    """The nearest tilts below and above the fit's own at which the verdict changes.

    Each is None if there is none in the range, and NaN if a refit without an interval came first.
    """

    below: float | None
    above: float | None
    text: str

    def __iter__(self) -> Iterator[float | None]:
        return iter((self.below, self.above))

    def __repr__(self) -> str:
        return self.text


class _NoIntervalError(Exception):
    """Ends a search at the tilt that it carries."""


class Sensitivity:
    """The refits of :meth:`StratifiedCoxResults.sensitivity`.

    Attributes
    ----------
    table : DataFrame
        ``tilt, name, estimate, se, lower, upper, share``, sorted by tilt. Coefficients are on the
        log scale. `share` is the label's expected share of the unlabelled subjects.
    """

    def __init__(
        self,
        fit: Fit,
        names: Names,
        label: int,
        tilts: Floats,
        times: Floats | None,
        alpha: float,
        progress: bool,
    ) -> None:
        self._names, self._times, self._alpha, self._tilts = names, times, alpha, tilts
        self._path = path = TiltPath(fit, label)
        self._stratum = f"{names.spec.label_name} = {names.spec.levels[label]}"
        self._refits = {path.origin: self._describe(fit)}
        outwards = sorted(tilts, key=lambda tilt: abs(tilt - path.origin))
        for tilt in tqdm(outwards, desc="Sensitivity", unit="fit", disable=not progress):
            self._at(tilt)
        table = pd.concat({tilt: self._at(tilt) for tilt in tilts}, names=["tilt", "name"])
        self.table = table.reset_index()

        # An empty cell leaves a coefficient of a bar with no error, at any tilt.
        needed = ~fit.undetermined | (np.arange(len(names.params)) < names.bars[0].start)
        lacking = [t for t in tilts if self._at(t).se.iloc[needed.nonzero()[0]].isna().any()]
        self._failure = lacking and (
            f"At tilts of {listing(lacking, '{:.3g}'.format)} the fit did not converge, or a "
            "coefficient has no standard error. What is not known there is NaN. Try smaller "
            "tilts, or fit(tilt=...) for the cause."
        )
        if self._failure:
            warn(self._failure, ConvergenceWarning)

    def _at(self, tilt: float) -> pd.DataFrame:
        if tilt not in self._refits:
            fit = self._path.at(tilt)
            blank = self._refits[self._path.origin] * np.nan
            self._refits[tilt] = self._describe(fit) if fit.maximum.converged else blank
        return self._refits[tilt]

    def _describe(self, fit: Fit) -> pd.DataFrame:
        names, params, se = self._names, fit.params, np.sqrt(np.diag(fit.cov_params))
        margin = normal_quantile(self._alpha) * se
        values = np.column_stack([params, se, params - margin, params + margin])
        table = pd.DataFrame(values, names.params, BAND)
        if self._times is not None:
            curves = baseline_table(fit, Predictor.of(fit), names, self._times, self._alpha, False)
            table = pd.concat([table, curves[BAND].set_axis(names.baselines(curves))])
        return table.assign(share=self._path.share(fit))

    def tipping_point(self, name: str, value: float = 0) -> TippingPoints:
        """Find the nearest tilt on each side at which the interval's verdict on `value` changes.

        The search runs outwards from the fit's own tilt to the ends of the path, and refits until
        a limit of the interval meets `value`. A change that is undone between two neighbouring
        tilts of the path is not seen.

        Parameters
        ----------
        name : str
            A coefficient or a baseline, as the table names it.
        value : float
            On the table's scale, so 0 is a hazard ratio of 1.

        Returns
        -------
        object
            With ``below`` and ``above``, into which it unpacks: each a tilt, None if there is none
            in the range, or NaN if a refit on the way had no interval. It prints as sentences.

        Examples
        --------
        >>> path = res.sensitivity(2, [-2, 0, 2], progress=False)
        >>> below, above = path.tipping_point("C(stage)[T.4]", value=1)
        >>> below, round(above, 1)
        (None, 1.1)
        """
        self._check_name(name)
        if not (isinstance(value, Real) and np.isfinite(value)):
            raise ValueError(f"value must be a number on the scale of the table; got {value!r}.")
        origin = self._path.origin
        if self._at(origin).loc[name, ["lower", "upper"]].isna().any():
            raise ValueError(f"{name} has no interval in the fit itself, so no verdict to change.")
        place = ("lies below", "includes", "lies above")[self._verdict(name, value, origin) + 1]
        ratio = f" (a hazard ratio of {np.exp(value):.3g})" if self._is_hazard(name) else ""
        lines = [
            f"At {self._wording(origin)}, the {drawing.level(self._alpha)} interval of {name} "
            f"{place} {value:g}{ratio}."
        ]
        found: list[float | None] = []
        for side, sign in (("Below", -1), ("Above", 1)):
            tilts = self._tilts[sign * (self._tilts - origin) > 0][::sign]
            try:
                tilt = self._first_change(name, value, tilts)
            except _NoIntervalError as error:
                tilt, text = np.nan, f"not known; there is no interval at {error.args[0]:.3g}"
                warn(f"The tipping point {side.lower()} {origin:g} is {text}.", ConvergenceWarning)
            else:
                if tilt is not None:
                    text = f"that changes at {self._wording(tilt)}"
                elif tilts.size:
                    text = f"no change as far as {self._wording(tilts[-1])}"
                else:
                    text = "the path has no tilt on this side"
            found.append(tilt)
            lines.append(f"{side}: {text}.")
        return TippingPoints(found[0], found[1], "\n".join(lines))

    def _first_change(self, name: str, value: float, tilts: Floats) -> float | None:
        last = self._path.origin
        own = self._verdict(name, value, last)
        for tilt in tilts:
            if (verdict := self._verdict(name, value, tilt)) != own:
                break
            last = tilt
        else:
            return None
        limit = 0 if (own or verdict) > 0 else 1
        return optimize.brentq(
            lambda tilt: self._interval(name, tilt)[limit] - value, last, tilt, xtol=_TILT_TOLERANCE
        )

    def _interval(self, name: str, tilt: float) -> Floats:
        limits = self._at(tilt).loc[name, ["lower", "upper"]].to_numpy()
        if np.isnan(limits).any():
            raise _NoIntervalError(tilt)
        return limits

    def _verdict(self, name: str, value: float, tilt: float) -> int:
        """1 if the interval lies above `value`, −1 if below, and 0 if it includes it."""
        lower, upper = self._interval(name, tilt)
        return int(lower > value) - int(upper < value)

    def _wording(self, tilt: float) -> str:
        return (
            f"a tilt of {tilt:.3g} (odds ratio {np.exp(tilt):.3g}; "
            f"{self._at(tilt).share.iloc[0]:.0%} of the unlabelled have {self._stratum})"
        )

    def _is_hazard(self, name: str) -> bool:
        return name in self._names.params[: len(self._names.spec.hazard_names)]

    def _check_name(self, name: str) -> None:
        known = list(self._at(self._path.origin).index)
        if name not in known:
            nearest = get_close_matches(str(name), known, n=5, cutoff=0)
            raise ValueError(f"{name!r} is not a name in the table. The nearest are {nearest}.")

    def plot(self, name: str, value: float | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw an estimate and its band against the odds ratio, and mark the tipping points.

        A hazard coefficient is drawn as its hazard ratio, on a logarithmic axis.

        Parameters
        ----------
        name : str
            A coefficient or a baseline, as the table names it.
        value : float, optional
            As for :meth:`tipping_point`, so the log of a hazard ratio. By default 0 for a
            coefficient, and none for a baseline.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = res.sensitivity(2, [-1, 0, 1], progress=False).plot("C(stage)[T.4]")
        """
        self._check_name(name)
        is_coefficient = name in self._names.params
        value = 0 if value is None and is_coefficient else value
        points = [] if value is None else list(self.tipping_point(name, value))
        tipping = [tilt for tilt in points if tilt is not None and not np.isnan(tilt)]
        tilts = np.union1d(self._tilts, [self._path.origin, *tipping])
        if len(tilts) == 1:
            raise ValueError("A plot needs a tilt other than the fit's own. Pass more tilts.")
        table = pd.DataFrame([self._at(tilt).loc[name] for tilt in tilts], tilts)
        quantity = COEFFICIENT if is_coefficient else "Cumulative hazard"
        quantity = LOG_RATIO if self._is_hazard(name) else quantity
        return plot_path(table, name, quantity, self._stratum, value, tipping, self._alpha, ax)

    def __repr__(self) -> str:
        # A model with no hazard term still has the stratum model's coefficients to show.
        n_hazard = len(self._names.spec.hazard_names) or len(self._names.params)
        hidden = self._names.params[n_hazard:]
        rows = [
            {
                "odds ratio": f"{np.exp(tilt):.3g}",
                "share": f"{self._at(tilt).share.iloc[0]:.1%}".replace("nan%", "nan"),
                **{
                    row.Index: f"{row.estimate:#.3g} ({row.se:#.2g})"
                    for row in self._at(tilt).drop(hidden).itertuples()
                },
            }
            for tilt in self._tilts
        ]
        table = pd.DataFrame(rows, [f"{tilt:5.2f}" for tilt in self._tilts])
        lines = [
            "Estimates (standard errors) if the odds of lacking a label differ for "
            + self._stratum,
            table.rename_axis(columns="tilt").to_string(line_width=100),
            f"share: of the unlabelled, those expected to have {self._stratum}.",
        ]
        if self._path.n_unmoved:
            lines.append(
                f"No tilt moves {count(self._path.n_unmoved, 'subject')} in groups that the "
                "labelling terms leave with no label at all."
            )
        return "\n".join([*lines, self._failure] if self._failure else lines)
