# Writes what R's survey package gives for two-phase samples of a continuous marker.
# Run from this folder: Rscript make_markers.R
library(survey)
library(jsonlite)

pbc <- read.csv("../../stratcoxmiss/datasets/pbc.csv")
pbc <- pbc[!is.na(pbc$copper), ]
pbc$death <- as.integer(pbc$status == 2)
# Stands in for a uniform draw, and is the same in any language.
pbc$draw <- (pbc$id * 37) %% 100 / 100
pbc$by_event <- pbc$draw < ifelse(pbc$death == 1, 0.8, 0.4)
pbc$probability <- ifelse(pbc$death == 1, 1, ifelse(pbc$bili > 1, 0.655, 0.355))
pbc$known <- pbc$draw < pbc$probability

stratified <- twophase(id = list(~id, ~id), strata = list(NULL, ~death), subset = ~by_event,
                       data = pbc)
known <- twophase(id = list(~id, ~id), probs = list(NULL, ~probability), subset = ~known,
                  data = pbc)
designs <- list(
  stratified = stratified,
  known = known,
  known_raked = calibrate(known, ~death, phase = 2, calfun = "raking", epsilon = 1e-12)
)

describe <- function(design, ties) {
  fit <- eval(bquote(svycoxph(Surv(time, death) ~ age + log(bili) + log(copper), design,
                              method = .(ties))))
  list(n = fit$n, coef = unname(coef(fit)), se = unname(SE(fit)))
}
out <- list(version = as.character(packageVersion("survey")))
for (ties in c("breslow", "efron")) out[[ties]] <- lapply(designs, describe, ties)
write_json(out, "markers.json", digits = I(10), auto_unbox = TRUE)
