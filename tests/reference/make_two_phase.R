# Writes what R's survey package gives for the Wilms case-cohort sample.
# Run from this folder: Rscript make_two_phase.R
library(survey)
library(jsonlite)

wilms <- survival::nwtco
design <- twophase(id = list(~seqno, ~seqno), strata = list(NULL, ~rel),
                   subset = ~I(in.subcohort | rel == 1), data = wilms)
formulas <- list(
  covariate = Surv(edrel, rel) ~ factor(stage) + factor(histol) + I(age / 12),
  stratum = Surv(edrel, rel) ~ factor(stage) + I(age / 12) + strata(histol)
)
fits <- lapply(formulas, function(formula) {
  fit <- svycoxph(formula, design)
  list(coef = unname(coef(fit)), se = unname(SE(fit)))
})
write_json(c(version = as.character(packageVersion("survey")), fits), "two_phase.json",
           digits = I(10), auto_unbox = TRUE)
