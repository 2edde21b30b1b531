library(testthat)
library(pylina)

test_check("pylina")
