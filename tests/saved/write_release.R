# Have a release write the .rds that r/tests/testthat/test-released.R holds later code to.
# Run `Rscript write_release.R SURVEY.csv OUT.rds`, with the release's R package in R_LIBS and its clone in PYTHONPATH.
library(pylina, warn.conflicts = FALSE)

paths <- commandArgs(trailingOnly = TRUE)
if (file.exists(paths[2])) stop(paths[2], " exists, and is never rewritten.")
fit <- lina("a =~ a1 + a2 + a3\nb =~ b1 + b2 + b3\nc =~ c1 + c2 + c3", read.csv(paths[1]), group = "site")
message("Writing with ", find.package("pylina"), " and ", reticulate::import("pylina")$`__file__`)
saveRDS(list(fit = fit, bootstrap = bootstrap(fit, 4), comparison = compare(fit, "b ~ a\nc ~ b")), paths[2])
