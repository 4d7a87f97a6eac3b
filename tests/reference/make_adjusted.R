# Writes the means over the subjects of R's survfit, with g set to each of its levels.
# Run from this folder, after make_reference.R: Rscript make_adjusted.R
library(survival)

d <- read.csv("subjects.csv")
cases <- list(
  plain = coxph(Surv(time, event) ~ x + g + strata(S), d, ties = "breslow"),
  efron = coxph(Surv(time, event) ~ x + g + strata(S), d, ties = "efron"),
  weights = coxph(Surv(time, event) ~ x + g + strata(S), d, ties = "breslow", weights = wt,
                  robust = FALSE),
  centres = coxph(Surv(time, event) ~ x + g + strata(S, centre), d, ties = "breslow"),
  shared = coxph(Surv(time, event) ~ x * factor(S) + g, d, ties = "breslow"),
  entry = coxph(Surv(entry, time, event) ~ x + g + strata(S), d, ties = "breslow"),
  start = coxph(Surv(entry, time, event) ~ x + g + strata(S), d, ties = "breslow")
)
rows <- list()
for (name in names(cases)) for (level in c("a", "b", "c")) {
  each <- sapply(seq_len(nrow(d)), function(i) {
    new <- transform(d[i, ], g = level)
    curve <- if (name == "start") survfit(cases[[name]], new, start.time = 1.5) else
      survfit(cases[[name]], new)
    c(summary(curve, times = c(3, 6), extend = TRUE)$surv, summary(curve, rmean = 6.5)$table["rmean"])
  })
  means <- apply(each, 1, weighted.mean, w = if (name == "weights") d$wt else rep(1, nrow(d)))
  rows[[length(rows) + 1]] <- data.frame(case = name, value = level, at_3 = means[[1]],
                                         at_6 = means[[2]], mean = means[[3]])
}
write.csv(do.call(rbind, rows), "adjusted.csv", row.names = FALSE)
