# R's concordance, its standard error and the partial log-likelihood, on make_reference.R's data.
# Run from this folder: Rscript make_concordance.R
library(survival)
library(jsonlite)

d <- read.csv("subjects.csv")
long <- read.csv("intervals.csv")

# concordance() takes no weights for new rows and one strata() term, so concordancefit() does those.
describe <- function(fit, data, strata, by_id = FALSE) {
  own <- if (by_id) concordance(fit, cluster = data$id) else concordance(fit)
  new <- transform(data, x = round(x + w, 1))[data$id > 40, ]
  y <- eval(formula(fit)[[2]], new)
  on_new <- function(weights) {
    found <- concordancefit(y, predict(fit, new, reference = "zero"), interaction(c(new[strata], list(rep(1, nrow(new))))),
                            weights, cluster = new$id, reverse = TRUE)
    c(found$concordance, sqrt(found$var))
  }
  list(partial = fit$loglik[2], own = unname(c(own$concordance, sqrt(own$var))),
       new = on_new(rep(1, nrow(new))), weighted = on_new(new$wt))
}

cases <- list(version = as.character(packageVersion("survival")))
for (ties in c("breslow", "efron")) {
  fit <- function(formula, data, ...) {
    call <- match.call()
    call[[1]] <- quote(coxph)
    call[c("ties", "eps", "model")] <- list(ties, 1e-11, TRUE)
    eval(call, globalenv())
  }
  cases[[ties]] <- list(
    plain = describe(fit(Surv(time, event) ~ x + g + strata(S), d), d, "S"),
    unstratified = describe(fit(Surv(time, event) ~ x + g, d), d, NULL),
    entry = describe(fit(Surv(entry, time, event) ~ x + g + strata(S), d), d, "S"),
    intervals = describe(fit(Surv(entry, time, event) ~ x + g + strata(S), long), long, "S", TRUE),
    weights = describe(fit(Surv(time, event) ~ x + g + strata(S), d, weights = wt), d, "S"),
    offset = describe(fit(Surv(time, event) ~ x + g + offset(off) + strata(S), d), d, "S"),
    centres = describe(fit(Surv(time, event) ~ x + g + strata(S, centre), d), d, c("S", "centre")),
    robust = describe(fit(Surv(time, event) ~ x + g + strata(S), d, cluster = family), d, "S"),
    together = describe(fit(Surv(entry, time, event) ~ x + g + offset(off) + strata(S, centre),
                            long, weights = wt, cluster = family), long, c("S", "centre")),
    one_baseline = describe(fit(Surv(entry, time, event) ~ x * factor(S) + g + strata(centre), d,
                                weights = wt), d, "centre"),
    by_label = describe(fit(Surv(time, event) ~ x + x:I(S == 2) + g + strata(S), d), d, "S")
  )
}
write_json(cases, "concordance.json", digits = I(10), auto_unbox = TRUE)
