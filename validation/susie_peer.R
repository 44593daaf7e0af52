# Rscript susie_peer.R X.bin Y.bin SAMPLES: a line for each outcome, with its credible sets as 0-based columns.
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(path) matrix(readBin(path, "double", file.size(path) / 8), nrow = as.integer(arguments[3]))
X <- read(arguments[1])
Y <- read(arguments[2])
for (outcome in seq_len(ncol(Y))) {
  sets <- suppressWarnings(susieR::susie(X, Y[, outcome]))$sets$cs
  cat("[", paste(sprintf("[%s]", sapply(sets, function(set) paste(set - 1, collapse = ","))), collapse = ","), "]\n")
}
