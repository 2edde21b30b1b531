test_that("only a scaled test passes for a robust estimator", {
  plain <- lavaan::cfa(abilities, pupils)
  plain@Options$test <- c("standard", "browne.residual.nt.model") # the default of lavaan 0.7
  expect_no_warning(from_lavaan(plain, with_data = FALSE))
  for (estimator in c("MLM", "MLMV", "MLMVS", "MLR")) {
    expect_warning(from_lavaan(lavaan::cfa(abilities, pupils, estimator = estimator), FALSE), "robust estimator")
  }
})
