"""The law of a simulated cohort's variables and hazards."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd
from scipy import special

from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.likelihood.links import Link

Variables = dict[str, np.ndarray]


@dataclass(frozen=True)
class Population:
    """`chain` has the markers and factors, each with its term in the models of those before it."""

    covariates: list[str]
    slopes: dict[str, float]
    chain: dict[str, str]
    link: Link | None
    gamma: pd.Series
    effects: dict[str, float]
    shapes: Floats
    scales: Floats
    competing: Mapping[str, float]
    competing_rate: float

    def draw(self, n: int, rng: np.random.Generator) -> Variables:
        values: Variables = {name: rng.standard_normal(n) for name in self.covariates}
        predictors = [values[name] for name in self.slopes]
        mean = np.dot(list(self.slopes.values()), predictors)
        drawn: Variables = {}
        for name, term in reversed(self.chain.items()):
            if term == f"C({name})":
                column = 1.0 * (rng.random(n) < special.expit(mean))
                drawn[name] = 1 + column.astype(int)
            elif term == name:
                drawn[name] = column = mean + rng.standard_normal(n)
            else:
                column = (mean + rng.standard_normal(n)) / 2
                drawn[name] = np.exp(column)
            mean = mean + self.slopes["x1"] * column
            predictors.insert(len(self.slopes), column)
        if self.link is not None:
            exog = np.array([*([] if self.link.ordered else [np.ones(n)]), *predictors])
            below = self.link.prior(self.gamma.to_numpy(), exog).prob.cumsum(axis=0)[:-1]
            drawn["S"] = 1 + (rng.random(n) > below).sum(axis=0)
        if "trt" in self.effects:
            values["trt"] = rng.integers(2, size=n)
        return values | dict(reversed(drawn.items()))

    def levels(self) -> dict[str, range]:
        factors = {name: range(1, 3) for name, term in self.chain.items() if term[0] == "C"}
        return factors | ({"S": range(1, self.link.n_strata + 1)} if self.link else {})

    def relative_hazard(self, effects: Mapping[str, float], values: Variables) -> Floats:
        """Read each coefficient's name as a product of columns."""
        levels = self.levels()
        columns: Variables = {}
        for name, column in values.items():
            if name in levels:
                columns |= {f"C({name})[T.{k}]": column == k for k in levels[name][1:]}
            else:
                columns |= {name: column, f"I({name} ** 2)": column**2}
                if self.chain.get(name) == f"np.log({name})":
                    columns[self.chain[name]] = np.log(column)
        linear = np.zeros(len(values["x1"]))
        for name, effect in effects.items():
            if not (set(name.split(":")) <= set(columns) and np.isfinite(effect)):
                raise ValueError(
                    f"Cannot give {name!r} the log hazard ratio {effect!r}. terms and competing "
                    f"take finite values for {', '.join(columns)}, and products joined by ':'."
                )
            linear += effect * prod(columns[part] for part in name.split(":"))
        return np.exp(linear)

    def hazards(self, values: Variables) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each subject's Weibull shape and scale, relative hazard, and competing rate."""
        own = (values.get("S", 1) - 1) % len(self.shapes)
        competing = self.competing_rate * self.relative_hazard(self.competing, values)
        relative = self.relative_hazard(self.effects, values)
        return self.shapes[own], self.scales[own], relative, competing

    def follow(
        self, values: Variables, follow_up: float, time_step: float | None, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        """Return the time, and the status: 0 censored, 1 the event, 2 the competing cause."""
        shape, scale, relative, rate = self.hazards(values)
        n = len(relative)
        failure = scale * (rng.standard_exponential(n) / relative) ** (1 / shape)
        censoring = rng.uniform(0, follow_up, n)
        other = rng.standard_exponential(n) / rate if self.competing_rate else np.inf
        cause, failure = 1 + (other < failure), np.minimum(failure, other)
        if time_step is not None:
            failure = np.ceil(failure / time_step) * time_step
            censoring = np.floor(censoring / time_step) * time_step
        return np.minimum(failure, censoring), cause * (failure <= censoring)
