# Writes coxph's output for hazard terms that use a label, here known for everyone.
# Run from this folder, after make_reference.R: Rscript make_label_terms.R
library(survival)
library(jsonlite)

d <- read.csv("subjects.csv")
long <- read.csv("intervals.csv")
d$grade <- match(d$g, letters)
long$grade <- match(long$g, letters)

describe <- function(fit, zero = NULL) {
  out <- list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))))
  if (!is.null(zero)) {
    curve <- summary(survfit(fit, zero), c(3, 6, 9))
    out$baseline <- c(curve$cumhaz)
    out$baseline_se <- c(curve$std.err / curve$surv)
  }
  out
}

cases <- list(version = as.character(packageVersion("survival")))
for (ties in c("breslow", "efron")) {
  fit <- function(formula, data, ...) {
    call <- match.call()
    call[[1]] <- quote(coxph)
    call[c("ties", "eps", "model")] <- list(ties, 1e-11, TRUE)
    eval(call, globalenv())
  }
  # Columns made here spare survfit an interaction with the strata.
  by_stratum <- transform(d, b = x * (g == "b"), c = x * (g == "c"))
  cases[[ties]] <- list(
    interaction = describe(fit(Surv(time, event) ~ x * g, d), data.frame(x = 0, g = "a")),
    trend = describe(fit(Surv(time, event) ~ x * grade, d), data.frame(x = 0, grade = 0)),
    threshold = describe(fit(Surv(time, event) ~ x + I(grade >= 3), d)),
    inside = describe(fit(Surv(time, event) ~ x + log(grade + w^2), d)),
    stratified = describe(fit(Surv(time, event) ~ x + b + c + strata(g), by_stratum),
                          data.frame(x = 0, b = 0, c = 0)),
    together = describe(fit(Surv(entry, time, event) ~ x * g + offset(off) + strata(centre),
                            long, weights = wt, cluster = family)),
    wilms = describe(fit(Surv(edrel, rel) ~ factor(stage) + factor(histol) + I(age / 12), nwtco))
  )
}
write_json(cases, "label_terms.json", digits = I(10), auto_unbox = TRUE)
