"""The likelihood written plainly, with dense matrices, and maximised by a generic optimiser."""

import numpy as np
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3


class BruteForce:
    """Columns: time, event, x1, w1, and optionally entry, id, wt, off and centre.

    ``hazard(data, k)`` lists the hazard covariates under label k, counted from 0. With `cuts` None
    the labels share one baseline. `tilt` has a δ for each label, and `labelling` names the columns
    of V, to whose effect any column labelling_off is added. The parameters are β, γ, the log jumps,
    the log ratios and η.
    """

    def __init__(
        self,
        data,
        allowed,
        cuts,
        *,
        efron=False,
        link="logit",
        hazard=lambda data, k: [data.x1],
        tilt=None,
        labelling=(),
    ):
        defaults = {"entry": -1.0, "id": np.arange(len(data)), "wt": 1.0, "off": 0.0, "centre": 0}
        defaults["labelling_off"] = 0.0
        self.d = d = data.assign(**{k: v for k, v in defaults.items() if k not in data})
        self.link, self.k = link, allowed.shape[1]
        self.member = (d.id.to_numpy() == np.unique(d.id)[:, None]).astype(float)
        first = self.member.argmax(axis=1)
        self.allowed, self.w, self.wt = (
            allowed[first],
            d.w1.to_numpy()[first],
            d.wt.to_numpy()[first],
        )
        self.exog = np.array([hazard(d, k) for k in range(self.k)], dtype=float)
        self.n_beta = self.exog.shape[1]
        self.tilt, self.v = tilt, d.assign(one=1.0)[["one", *labelling]].to_numpy()[first]
        self.v_off = d.labelling_off.to_numpy()[first]
        self.n_theta = self.n_beta + (2 * (self.k - 1) if link == "logit" else self.k)

        event, time, centre = (d[c].to_numpy() for c in ("event", "time", "centre"))
        self.shared = shared = cuts is None
        cuts = cuts or []
        window = np.searchsorted(cuts, time)
        self.parts, ratios = [], {}
        for c, t in sorted(set(zip(centre[event == 1], time[event == 1], strict=True))):
            tied = (event == 1) & (centre == c) & (time == t)
            key = (c, np.searchsorted(cuts, t))
            pooled = (
                allowed[(event == 1) & (centre == c) & (window == key[1])].sum(axis=1) > 1
            ).any()
            if pooled and not shared:
                ratios.setdefault(key, len(ratios))
            for stratum in [None] if pooled or shared else range(self.k):
                own = tied if stratum is None else tied & allowed[:, stratum]
                count = own.sum() if efron else min(own.sum(), 1)
                for r in range(count):
                    at_risk = (centre == c) & (d.entry.to_numpy() < t) & (time >= t)
                    share = at_risk * (1 - own * r / count)
                    self.parts.append((c, t, ratios.get(key), stratum, share, own / count))
        self.share = np.array([part[4] for part in self.parts]).T
        self.own = np.array([part[5] for part in self.parts]).T
        self.ratio_of = np.array([-1 if part[2] is None else part[2] for part in self.parts])
        self.mask = np.array([[part[3] in (None, k) for k in range(self.k)] for part in self.parts])
        self.off, self.event = d.off.to_numpy(), event

        self.eta_start = self.n_theta + len(self.parts) + len(ratios) * (self.k - 1)
        start = np.zeros(self.eta_start + (0 if tilt is None else self.v.shape[1]))
        start[self.n_theta : self.n_theta + len(self.parts)] = -3
        if link != "logit":
            start[self.n_beta + 1 : self.n_theta] = np.linspace(-1, 1, self.k - 1)
        x = optimize.minimize(lambda x: -self.loglike(x), start, method="BFGS").x
        self.cov = np.linalg.inv(-approx_hess3(x, self.loglike, epsilon=1e-3))
        for _ in range(3):
            x = x + self.cov @ approx_fprime(x, self.loglike, epsilon=1e-4, centered=True)
        self.x = x

    def log_jumps(self, x):
        sizes, ratios = np.split(x[self.n_theta : self.eta_start], [len(self.parts)])
        ratios = np.pad(ratios.reshape(-1, self.k - 1), ((0, 1), (1, 0)))
        return sizes[:, None] + ratios[self.ratio_of]

    def prior(self, x, w):
        gamma = x[self.n_beta : self.n_theta]
        if self.link == "logit":
            linear = np.column_stack([np.ones_like(w), w]) @ gamma.reshape(-1, 2).T
            return special.softmax(np.pad(linear, ((0, 0), (1, 0))), axis=1)
        cdf = special.expit if self.link == "ordered-logit" else stats.norm.cdf
        return np.diff(cdf(gamma[1:] - gamma[0] * w[:, None]), axis=1, prepend=0, append=1)

    def terms(self, x):
        linear, log_jumps = (x[: self.n_beta] @ self.exog + self.off).T, self.log_jumps(x)
        rows = self.event[:, None] * linear + self.own @ log_jumps
        rows -= np.exp(linear) * (self.share @ (np.exp(log_jumps) * self.mask))
        terms = self.allowed * self.prior(x, self.w) * np.exp(self.member @ rows)
        if self.tilt is None:
            return terms
        chance = special.expit((self.v @ x[self.eta_start :] + self.v_off)[:, None] - self.tilt)
        return terms * np.where(self.allowed.sum(axis=1, keepdims=True) == 1, chance, 1 - chance)

    def by_subject(self, x):
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                self.wt * np.log(self.terms(x).sum(axis=1)), nan=-1e10, neginf=-1e10
            )

    def loglike(self, x):
        return self.by_subject(x).sum()

    def cumulative(self, x, time, centre=0):
        until = [part[0] == centre and part[1] <= time for part in self.parts]
        return (np.exp(self.log_jumps(x)) * self.mask)[until].sum(axis=0)

    def sandwich(self, cluster_of_subject):
        scores = approx_fprime(self.x, self.by_subject, epsilon=1e-5, centered=True)
        totals = (cluster_of_subject == np.unique(cluster_of_subject)[:, None]) @ scores
        return self.cov @ totals.T @ totals @ self.cov

    def se(self, function, cov=None):
        slopes = np.atleast_2d(approx_fprime(self.x, function, epsilon=1e-5, centered=True))
        return np.sqrt(np.diag(slopes @ (self.cov if cov is None else cov) @ slopes.T))


def allowed_by(labels):
    labels = np.asarray(labels, dtype=float)[:, None]
    return np.isnan(labels) | (labels == np.unique(labels[~np.isnan(labels)]))
