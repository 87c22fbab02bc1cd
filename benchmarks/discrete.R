# One call of a peer: Rscript discrete.R WORK FILE. discrete.py calls this.
# It prints the seconds and the log-likelihood. "export" writes poLCA's election data to FILE.
args <- commandArgs(trailingOnly = TRUE)
options(warn = -1)
suppressMessages(library(if (startsWith(args[1], "articles")) "flexmix" else "poLCA", character.only = TRUE))
if (args[1] == "export") {
  data(election)
  write.csv(na.omit(election[c(1:12, ncol(election))]), args[2], row.names = FALSE)
  cat("0 0\n")
  quit()
}
d <- read.csv(args[2], stringsAsFactors = TRUE)
set.seed(1)

classes <- function(right) {
  items <- as.formula(paste0("cbind(", paste(names(d)[1:12], collapse = ","), ") ~ ", right))
  poLCA(items, d, nclass = 3, nrep = 20, verbose = FALSE, calc.se = FALSE)$llik
}
counts <- function(k, ...) {
  model <- FLXMRglm(family = "poisson")
  logLik(stepFlexmix(data = d, k = k, nrep = 10, model = model, verbose = FALSE, ...))
}
seconds <- system.time(answer <- switch(args[1],
  election = classes("1"),
  election_gated = classes("PARTY"),
  articles_2 = counts(2, art ~ fem + kid5 + ment),
  articles_3 = counts(3, art ~ fem + kid5 + ment),
  articles_gated = counts(2, art ~ fem + kid5, concomitant = FLXPmultinom(~ment))
))[["elapsed"]]
cat("\n", seconds, format(as.numeric(answer), digits = 12), "\n")
