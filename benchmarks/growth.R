# One grid search of lcmm: Rscript growth.R WORK FILE. growth.py calls this.
# It prints the seconds and the log-likelihood. "export" writes lcmm's paquid data to FILE.
args <- commandArgs(trailingOnly = TRUE)
options(warn = -1)
suppressMessages(library(lcmm))
if (args[1] == "export") {
  paquid$t <- (paquid$age - 65) / 10
  write.csv(na.omit(paquid[c("ID", "IST", "t", "CEP", "male")]), args[2], row.names = FALSE)
  cat("0 0\n")
  quit()
}
d <- read.csv(args[2])
set.seed(1)

seconds <- system.time({
  one <- hlme(IST ~ t + I(t^2) + CEP, random = ~t, subject = "ID", data = d, verbose = FALSE)
  fit <- switch(args[1],
    two = gridsearch(rep = 20, maxiter = 30, minit = one, hlme(IST ~ t + I(t^2) + CEP,
      mixture = ~ t + I(t^2), random = ~t, subject = "ID", ng = 2, data = d, verbose = FALSE)),
    three = gridsearch(rep = 20, maxiter = 30, minit = one, hlme(IST ~ t + I(t^2) + CEP,
      mixture = ~ t + I(t^2), random = ~t, subject = "ID", ng = 3, data = d, verbose = FALSE)),
    gated = gridsearch(rep = 20, maxiter = 30, minit = one, hlme(IST ~ t + I(t^2) + CEP,
      mixture = ~ t + I(t^2), random = ~t, subject = "ID", ng = 2, data = d, verbose = FALSE,
      classmb = ~male, nwg = TRUE)))
})[["elapsed"]]
cat("\n", seconds, format(fit$loglik, digits = 12), "\n")
