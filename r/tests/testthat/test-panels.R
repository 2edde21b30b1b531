needs_python()
truth <- simulate_data(factors = 2, items = 2, rows = 800, waves = 3, seed = 3)
panel <- lina(truth$model, truth$data, waves = truth$waves)

test_that("a panel's tables reach R", {
  expect_identical(panel$panel$kind, "RI-CLPM")
  expect_identical(nrow(panel$cross_lags), 4L)
  expect_lt(panel$panel$comparisons["no traits", "p"], 0.05)
  expect_output(print(summary(panel)), "Tests of the Assumptions")
})

test_that("lavaan gives a panel's fit, by as_lavaan() and by sem() on its syntax", {
  ours <- panel$measurement$indices
  by_sem <- lavaan::sem(to_lavaan(panel), truth$data, estimator = "MLR")
  for (theirs in list(as_lavaan(panel), by_sem)) {
    measures <- lavaan::fitMeasures(theirs, c("chisq.scaled", "df"))
    expect_equal(as.numeric(measures), c(ours$chisq, ours$df), tolerance = 1e-3)
  }
})
