abilities <- "
  visual  =~ x1 + x2 + x3
  textual =~ x4 + x5 + x6
  speed   =~ x7 + x8 + x9
"
pupils <- lavaan::HolzingerSwineford1939

# The project's own checks set RETICULATE_PYTHON, and there a missing Python side is a failure.
needs_python <- function() {
  if (!nzchar(Sys.getenv("RETICULATE_PYTHON"))) testthat::skip_if_not(has_pylina(), "no Python side")
}

# What a separate Python process prints for the same data, as a table.
in_python <- function(code) {
  csv <- tempfile(fileext = ".csv")
  utils::write.csv(pupils, csv, row.names = FALSE)
  setup <- "import sys, pylina; fit = pylina.lina(sys.argv[1], sys.argv[2], group='school', engine='native')"
  script <- paste0(setup, "; print((", code, ").to_csv(index=False))")
  printed <- system2(reticulate::py_config()$python, shQuote(c("-c", script, abilities, csv)), stdout = TRUE)
  utils::read.csv(text = printed)
}
