# The R side of speed.py and validation.py. Usage: Rscript peers.R job file [repeats]
suppressMessages(library(survival))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[2])
columns <- function(prefix) grep(paste0("^", prefix, "[0-9]+$"), names(data), value = TRUE)
model <- reformulate(c(columns("x"), "strata(S)"), quote(Surv(time, event)))

# Multiple imputation as it is usually advised for a Cox model: the label is imputed from the
# covariates, the event indicator and the Nelson-Aalen estimate, and Rubin's rules pool the fits.
# Imputing within each arm lets the label's relation to the outcome differ by treatment.
impute <- function(rows, seed, by_arm = FALSE) {
  rows$cumulative <- mice::nelsonaalen(rows, time, event)
  rows$S <- factor(rows$S)
  used <- c("S", "event", "cumulative", columns("x"), columns("w"),
            if (!by_arm) intersect("trt", names(rows)))
  arm <- if (by_arm) rows$trt else numeric(nrow(rows))
  set.seed(seed)
  imputed <- lapply(split(rows[used], arm), mice::mice, m = 20, maxit = 1, printFlag = FALSE)
  lapply(1:20, function(i) {
    rows$S <- unsplit(lapply(imputed, function(each) mice::complete(each, i)$S), arm)
    coxph(model, rows, ties = "breslow", model = TRUE)
  })
}

rubin <- function(estimates, variances) {
  sqrt(rowMeans(variances) + (1 + 1 / ncol(estimates)) * apply(estimates, 1, var))
}

if (arguments[1] == "study") {
  times <- as.numeric(strsplit(arguments[3], ",")[[1]])
  zero <- as.data.frame(as.list(setNames(numeric(length(columns("x"))), columns("x"))))
  for (rows in split(data, data$run)) {
    each <- lapply(impute(rows, rows$run[1]), function(fit) {
      curve <- summary(survfit(fit, zero, ctype = 1), times = times, extend = TRUE)
      cbind(c(coef(fit), curve$cumhaz), c(diag(vcov(fit)), curve$std.chaz^2))
    })
    estimates <- sapply(each, function(both) both[, 1])
    cat(rowMeans(estimates), rubin(estimates, sapply(each, function(both) both[, 2])), "\n")
  }
} else if (arguments[1] == "labels") {
  model <- reformulate(c(columns("x"), "trt * S"), quote(Surv(time, event)))
  for (rows in split(data, data$run)) {
    fits <- impute(rows, rows$run[1], by_arm = arguments[3] == "mice by arm")
    estimates <- sapply(fits, coef)
    cat(rowMeans(estimates), rubin(estimates, sapply(fits, function(fit) diag(vcov(fit)))), "\n")
  }
} else {
  if (arguments[1] == "coxph") data$S <- data$S_true
  job <- switch(arguments[1],
    coxph = function() vcov(coxph(model, data, ties = "breslow")),
    mice = function() impute(data, 1)
  )
  seconds <- replicate(as.integer(arguments[3]), system.time(job())[["elapsed"]])
  version <- packageDescription(c(coxph = "survival", mice = "mice")[[arguments[1]]])$Version
  cat(median(seconds), NaN, version, "\n")
}
