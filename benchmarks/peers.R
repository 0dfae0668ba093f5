# Times one fit by an installed R package. Usage: Rscript peers.R doubleCoxr|parfm DATA.csv LAW
# Prints the seconds and the log-likelihood, or nothing where the package is absent.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit()
rows <- read.csv(arguments[2])

# Only the two searches that ParNPHCox makes, without its tables and simulated intervals.
double_cox <- function() {
  layout <- with(rows, data.frame(success.shape = success, score.shape = score, success.scale = success,
                                  score.scale = score, event = event, trunc = 0, time = time, cluster = cluster))
  search <- function(start, gradient, terms, clusters) {
    ucminf::ucminf(start, doubleCoxr:::LikGenNPH, gradient, D = layout, nf = terms, nk = terms, ncl = clusters,
                   dist = "Weibull", hessian = 1)
  }
  baseline <- search(c(0, 0), NULL, 0, 0)$par
  -search(c(baseline, numeric(5)), doubleCoxr:::GrGenNPH, 2, max(rows$cluster))$value
}

single_cox <- function() {
  model <- survival::Surv(time, event) ~ success + score
  law <- sub("inverse_gaussian", "ingau", arguments[3])
  attr(parfm::parfm(model, cluster = "cluster", dist = "weibull", frailty = law, data = rows), "loglik")
}

elapsed <- system.time(loglik <- if (package == "parfm") single_cox() else double_cox())[["elapsed"]]
cat(sprintf("\n%.4f %.8f\n", elapsed, loglik))
