# One call of a peer: Rscript extensions.R PEER FILE. extensions.py calls this.
# It prints the seconds and the best BIC, or for flexmix the number of nonzero slopes.
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(args[1], character.only = TRUE))
options(warn = -1)
d <- read.csv(args[2])
starts <- c(list(rep(1, nrow(d))), unname(as.list(d[startsWith(names(d), "start")])))
d <- d[!startsWith(names(d), "start")]

seconds <- system.time(answer <- switch(args[1],
  teigen = teigen(d, 2:4, "dfunconstrained", starts, scale = FALSE, eps = c(1e-3, 1e-5), verbose = FALSE)$bic,
  pgmm = {
    models <- c("CCC", "CCU", "CUC", "CUU", "UCC", "UCU", "UUC", "UUU")
    fit <- pgmmEM(as.matrix(d), 2:4, 1:3, zstart = 3, zlist = starts, modelSubset = models)
    max(unlist(fit$bic), na.rm = TRUE)
  },
  flexmix = {
    driver <- FLXMRglmnet(foldid = rep_len(1:10, nrow(d)))
    fit <- flexmix(y ~ ., d, cluster = starts[[2]], model = driver)
    sum(parameters(fit)[1 + seq_len(ncol(d) - 1), ] != 0)
  }
))[["elapsed"]]
cat("\n", seconds, answer, "\n")
