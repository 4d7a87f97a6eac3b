"""The densities of the modelled variables: further factors of the prior, beside π."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag

from stratcoxmiss.data import Bar, Floats
from stratcoxmiss.likelihood.linalg import inner
from stratcoxmiss.likelihood.links import Link, Prior


class Factor(Protocol):
    """As `Prior`. One that is the same under every label has an axis of labels of length 1."""

    log_prob: Floats
    n_params: int

    def push(self, directions: Floats) -> Floats: ...
    def pull(self, values: Floats) -> Floats: ...
    def information(self, counts: Floats) -> Floats: ...


class Normal:
    """A number, normal given its covariates; the parameters are the slopes and then log σ."""

    def __init__(self, bar: Bar, params: Floats) -> None:
        self.n_params, self._exog, self._precision = len(params), bar.exog.T, np.exp(-params[-1])
        self.residual = (bar.value - params[:-1] @ self._exog) * self._precision
        self._excess = self.residual**2 - 1
        self.log_prob = (self._excess / -2 - params[-1] - (1 + np.log(2 * np.pi)) / 2)[None]

    def push(self, directions: Floats) -> Floats:
        change = (directions[..., :-1] * self._precision) @ self._exog
        change *= self.residual
        change += directions[..., -1:] * self._excess
        return change[..., None, :]

    def pull(self, values: Floats) -> Floats:
        slopes = (values[..., 0, :] * self.residual) @ self._exog.T * self._precision
        return np.concatenate([slopes, values @ self._excess], axis=-1)

    def information(self, counts: Floats) -> Floats:
        out = block_diag(inner(self._exog, self._exog, counts[0]) * self._precision**2, 0)
        out[-1] = out[:, -1] = 2 * self.pull(counts)
        out[-1, -1] += 2 * counts.sum()
        return out


class Categorical:
    """A factor, by the multinomial logit with its first level as the reference."""

    def __init__(self, bar: Bar, params: Floats) -> None:
        self.n_params = len(params)
        self.levels = Link("logit", bar.n_levels).prior(params, bar.exog.T)
        self._chosen = (bar.value == np.arange(bar.n_levels)[:, None]).astype(float)
        self.log_prob = self._own(self.levels.log_prob)

    def _own(self, values: Floats) -> Floats:
        return np.einsum("kn,...kn->...n", self._chosen, values)[..., None, :]

    def push(self, directions: Floats) -> Floats:
        return self._own(self.levels.push(directions))

    def pull(self, values: Floats) -> Floats:
        return self.levels.pull(values * self._chosen)

    def information(self, counts: Floats) -> Floats:
        return self.levels.information(counts * self._chosen)


def densities(chain: Sequence[Bar], params: Floats) -> list[Normal | Categorical]:
    """Evaluate each bar's model; `params` has their parameters one after another."""
    each = np.split(params, np.cumsum([bar.n_params for bar in chain], dtype=int))
    pairs = zip(chain, each, strict=False)
    return [(Categorical if bar.n_levels else Normal)(bar, own) for bar, own in pairs]


def rough_params(chain: Sequence[Bar]) -> Floats:
    """Even levels for a factor, and least squares for a number; gaps take their column's mean."""
    params = [np.zeros(bar.n_params) for bar in chain]
    for bar, own in zip(chain, params, strict=True):
        if not bar.n_levels:
            seen = bar[np.flatnonzero(~np.isnan(bar.value))]
            exog = np.where(np.isnan(seen.exog), np.nanmean(bar.exog, axis=0), seen.exog)
            norm = np.linalg.norm(exog, axis=0).clip(1e-300)
            own[:-1] = np.linalg.lstsq(exog / norm, seen.value, rcond=None)[0] / norm
            own[-1] = np.log(np.mean((seen.value - exog @ own[:-1]) ** 2)) / 2
    return np.concatenate([np.empty(0), *params])


class Product:
    """π times further factors and a fixed weight, as one `Prior`. `prob` remains π."""

    def __init__(self, strata: Prior, factors: Sequence[Factor], log_weight: Floats | None) -> None:
        self._parts: list[Prior | Factor] = [strata, *factors]
        self.prob = strata.prob
        self._ends = -np.cumsum([each.n_params for each in factors][::-1])[::-1]
        self.log_prob = strata.log_prob + (0 if log_weight is None else log_weight)
        for factor in factors:
            self.log_prob += factor.log_prob

    def push(self, directions: Floats) -> Floats:
        each = np.split(directions, directions.shape[-1] + self._ends, axis=-1)
        change = self._parts[0].push(each[0])
        for part, own in zip(self._parts[1:], each[1:], strict=True):
            if own.any():
                change += part.push(own)
        return change

    def _for_each(self, values: Floats) -> list[Floats]:
        total = values if values.shape[-2] == 1 else values.sum(axis=-2, keepdims=True)
        return [total if len(part.log_prob) == 1 else values for part in self._parts]

    def pull(self, values: Floats) -> Floats:
        pairs = zip(self._parts, self._for_each(values), strict=True)
        return np.concatenate([part.pull(own) for part, own in pairs], axis=-1)

    def information(self, counts: Floats) -> Floats:
        pairs = zip(self._parts, self._for_each(counts), strict=True)
        return block_diag(*(part.information(own) for part, own in pairs))
