# The R side of gaps.py and speed.py. Usage: Rscript imputation.R mice|smcfcs file formula m
# The table has time, event, run and the model's variables; a binary one is a factor. For each
# run it prints the pooled coefficients, their errors, and the seconds taken.
suppressMessages(library(survival))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[2])
model <- paste("Surv(time, event) ~", arguments[3])
m <- as.integer(arguments[4])

by_mice <- function(rows) {
  # White and Royston's advice: impute from the event and the Nelson-Aalen estimate.
  rows$cumulative <- mice::nelsonaalen(rows, time, event)
  predictors <- mice::make.predictorMatrix(rows)
  predictors[, "time"] <- 0
  mice::complete(mice::mice(rows, m, predictorMatrix = predictors, printFlag = FALSE), "all")
}

by_smcfcs <- function(rows) {
  method <- sapply(rows, function(x) {
    if (!anyNA(x)) "" else if (length(unique(na.omit(x))) == 2) "logreg" else "norm"
  })
  capture.output(imputed <- smcfcs::smcfcs(rows, "coxph", model, unname(method), m = m))
  imputed$impDatasets
}

for (rows in split(data, data$run)) {
  set.seed(rows$run[1])
  rows$run <- NULL
  seconds <- system.time({
    tables <- suppressWarnings(if (arguments[1] == "mice") by_mice(rows) else by_smcfcs(rows))
    fits <- lapply(tables, function(each) coxph(as.formula(model), each, ties = "breslow"))
  })[["user.self"]]
  estimates <- sapply(fits, coef)
  within <- rowMeans(sapply(fits, function(fit) diag(vcov(fit))))
  cat(rowMeans(estimates), sqrt(within + (1 + 1 / m) * apply(estimates, 1, var)), seconds, "\n")
}
