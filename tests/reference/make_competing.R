# Writes what R's multi-state coxph and survfit give for two competing causes.
# Run from this folder: Rscript make_competing.R
library(survival)
library(jsonlite)

states <- c("censored", "event", "competing")
pbc <- read.csv("../../stratcoxmiss/datasets/pbc.csv")
pbc$state <- factor(pbc$status, c(0, 2, 1), states)
# Whole years make ties enough for the two rules to differ.
pbc$years <- ceiling(pbc$time / 365.25)
# Every third subject's event is of the other cause.
made <- read.csv("subjects.csv")
made$state <- factor(made$event * (1 + (made$id %% 3 == 0)), 0:2, states)

patients <- data.frame(age = c(40, 60), bili = c(1, 4), sex = c("f", "m"))
subjects <- data.frame(x = c(0.7, -0.5), g = c("b", "a"))
cases <- list(
  pbc = list(formula = Surv(time, state) ~ age + log(bili) + sex, data = pbc, rows = patients,
             times = c(1000, 2000, 3000)),
  pbc_years = list(formula = Surv(years, state) ~ age + log(bili) + sex, data = pbc,
                   rows = patients, times = c(3, 6, 9)),
  together = list(formula = Surv(entry, time, state) ~ x + g + strata(centre), data = made,
                  weights = made$wt, rows = subjects, times = c(3, 6, 9))
)

strata_of <- function(curve) {
  sizes <- if (is.null(curve$strata)) length(curve$time) else curve$strata
  rep(seq_along(sizes), sizes)
}

single_causes <- function(case, ties) {
  lapply(states[-1], function(cause) {
    data <- transform(case$data, state = state == cause)
    do.call(coxph, list(case$formula, data, weights = case$weights, ties = ties, eps = 1e-11,
                        robust = FALSE, model = TRUE))
  })
}

# Takes each cause's jumps from a fit of its own, so that they follow the rule for ties.
incidence_by_cause <- function(fits, rows, grid) {
  curves <- lapply(fits, survfit, rows, se.fit = FALSE)
  t(mapply(function(until, k, row) {
    kept <- strata_of(curves[[1]]) == k & curves[[1]]$time <= until
    jumps <- do.call(cbind, lapply(curves, function(curve) diff(c(0, curve$cumhaz[kept, row]))))
    total <- rowSums(jumps)
    leaving <- exp(total - cumsum(total)) - exp(-cumsum(total))
    colSums(leaving * jumps / pmax(total, 1e-300))
  }, grid$time, grid$stratum, grid$row))
}

describe <- function(case, ties) {
  # In survival 3.5-3, a multi-state fit uses Breslow's rule if ties= is given at all, whatever
  # its value, and Efron's if not. The separate fits confirm which was used.
  rule <- if (ties == "breslow") list(ties = ties)
  fit <- do.call(coxph, c(list(case$formula, case$data, id = case$data$id, weights = case$weights,
                               eps = 1e-11, robust = TRUE, model = TRUE), rule))
  separate <- single_causes(case, ties)
  stopifnot(abs(coef(fit) - sapply(separate, coef)) < 1e-8)
  # Breslow's jumps under either rule. With ties, the multi-state curve's own correction for Efron's
  # rule does not agree with the separate fits: it is 0.01 away on PBC.
  curve <- survfit(fit, case$rows, ctype = 1)
  stratum <- strata_of(curve)
  grid <- expand.grid(time = case$times, stratum = unique(stratum), row = 1:2)
  shares <- t(mapply(function(until, k, row) {
    curve$pstate[max(which(stratum == k & curve$time <= until)), row, ]
  }, grid$time, grid$stratum, grid$row))
  curves <- data.frame(grid, shares, incidence_by_cause(separate, case$rows, grid))
  names(curves)[-(1:3)] <- c("survival", "event", "competing", "event_by_cause",
                             "competing_by_cause")
  curves$row <- curves$row - 1
  list(names = names(coef(fit)), coef = unname(coef(fit)), se = sqrt(diag(fit$naive.var)),
       robust_se = sqrt(diag(fit$var)), rows = as.list(case$rows), curves = as.list(curves))
}

out <- list(version = as.character(packageVersion("survival")))
for (ties in c("breslow", "efron")) out[[ties]] <- lapply(cases, describe, ties)
write_json(out, "competing.json", digits = I(10), auto_unbox = TRUE)
