# The seconds of one iteration in R: Rscript rows.R PEER FEATURE FILE. rows.py calls this.
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(args[1], character.only = TRUE))
options(warn = -1)
d <- read.csv(args[3])
y <- as.matrix(d[startsWith(names(d), "y")])
start <- d$truth + 1

run <- function(k) {
  if (args[1] == "mclust") {
    return(me.weighted(y, "VVV", unmap(start), weights = d$count, control = emControl(tol = 0, itmax = k)))
  }
  control <- list(iter.max = k, tolerance = 0, minprior = 0)
  if (args[2] == "groups") flexmix(y0 ~ x | id, d, cluster = start, control = control)
  else flexmix(y0 ~ x, d, cluster = start, weights = d$count, control = control)
}

if (args[2] == "labels") {  # MclustSSC does not heed itmax, so time from one M-step to the next
  times <- c()
  note <- quote(times <<- c(times, proc.time()[["elapsed"]]))
  suppressMessages(invisible(trace("mstep", note, print = FALSE, where = asNamespace("mclust"))))
  fit <- MclustSSC(y, d$known, modelNames = "VVV", verbose = FALSE)
  cat("\n", median(diff(times)), "\n")
} else {
  seconds <- replicate(2, sapply(c(3, 23), function(k) system.time(run(k))[["elapsed"]]))
  cat("\n", diff(apply(seconds, 1, min)) / 20, "\n")
}
