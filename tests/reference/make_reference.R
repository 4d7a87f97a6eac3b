# Writes the data and the output of R's survival package that the tests compare with.
# Run from this folder: Rscript make_reference.R
library(survival)
library(jsonlite)

set.seed(2024)
n <- 120
d <- data.frame(id = 1:n, x = round(rnorm(n), 3), g = sample(c("a", "b", "c"), n, TRUE),
                w = round(rnorm(n), 3), centre = sample(1:3, n, TRUE), family = rep(1:60, 2),
                wt = round(runif(n, 0.5, 3), 2), off = round(rnorm(n, sd = 0.3), 3))
d$S <- 1 + rbinom(n, 1, plogis(d$w))
failure <- 12 * (rexp(n) / exp(0.5 * d$x + 0.6 * (d$g == "b")))^(1 / d$S)
censoring <- runif(n, 5, 40)
d$time <- ceiling(pmin(failure, censoring))
d$event <- as.integer(failure <= censoring)
d$entry <- floor(runif(n, 0, 0.6) * d$time)
write.csv(d, "subjects.csv", row.names = FALSE)

long <- survSplit(Surv(entry, time, event) ~ ., d, cut = c(4, 9))
long$x <- round(long$x + 0.5 * rnorm(nrow(long)), 3)
write.csv(long, "intervals.csv", row.names = FALSE)

times <- c(3, 6, 9)
horizon <- 9
new <- data.frame(x = 0.7, g = "b")

describe <- function(fit, curves = TRUE) {
  out <- list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))),
              lr = 2 * diff(fit$loglik), concordance = unname(concordance(fit)$concordance))
  for (type in c("martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaledsch"))
    out[[type]] <- unname(residuals(fit, type = type))
  for (transform in c("km", "rank", "log", "identity"))
    out$zph[[transform]] <- unname(cox.zph(fit, transform = transform)$table[, "chisq"])
  if (curves) {
    zero <- summary(survfit(fit, data.frame(x = 0, g = "a")), times, extend = TRUE)
    out$baseline <- c(zero$cumhaz)
    out$baseline_se <- c(zero$std.err / zero$surv)
    curve <- survfit(fit, new, conf.type = "log-log")
    at <- summary(curve, times, extend = TRUE)
    out$curve <- list(estimate = c(at$surv), se = c(at$std.err), lower = c(at$lower),
                      upper = c(at$upper))
    out$median <- lapply(quantile(curve, 0.5), c)
    out$rmean <- c(rbind(summary(curve, rmean = horizon)$table)[, "rmean"])
  }
  out
}

cases <- list(version = as.character(packageVersion("survival")))
for (ties in c("breslow", "efron")) {
  # The default tolerance leaves errors near 1e-6 in what follows from the coefficients.
  fit <- function(formula, data, ...) {
    call <- match.call()
    call[[1]] <- quote(coxph)
    call[c("ties", "eps", "x")] <- list(ties, 1e-11, TRUE)
    eval(call, globalenv())
  }
  cases[[ties]] <- list(
    plain = describe(fit(Surv(time, event) ~ x + g + strata(S), d)),
    unstratified = describe(fit(Surv(time, event) ~ x + g, d)),
    entry = describe(fit(Surv(entry, time, event) ~ x + g + strata(S), d)),
    intervals = describe(fit(Surv(entry, time, event) ~ x + g + strata(S), long)),
    weights = describe(fit(Surv(time, event) ~ x + g + strata(S), d,
                             weights = wt, robust = FALSE)),
    offset = describe(fit(Surv(time, event) ~ x + g + offset(off) + strata(S), d), curves = FALSE),
    centres = describe(fit(Surv(time, event) ~ x + g + strata(S, centre), d)),
    robust = describe(fit(Surv(time, event) ~ x + g + strata(S), d,
                            cluster = family), curves = FALSE),
    together = describe(fit(Surv(entry, time, event) ~ x + g + offset(off) + strata(S, centre),
                              long, weights = wt, cluster = family), curves = FALSE)
  )
}
write_json(cases, "coxph.json", digits = I(10), auto_unbox = TRUE, na = "null")
