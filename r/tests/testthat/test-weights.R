test_that("a lavaan object's sampling weights stay with their rows", {
  needs_python()
  data <- transform(pupils, w = exp(x1 / 2))[c(seq(1, 301, 2), seq(2, 301, 2)), ]
  data$x2[3] <- NA
  cfa <- lavaan::cfa(abilities, data, group = "school", sampling.weights = "w")
  expect_silent(taken <- from_lavaan(cfa, with_data = TRUE))
  expect_equal(taken$data$w / mean(taken$data$w), data$w[-3] / mean(data$w[-3]))
  fit <- lina(cfa)
  expect_identical(fit$options$weights, "w")
  expect_equal(fit$edges, lina(abilities, data, group = "school", weights = "w")$edges, tolerance = 1e-4)
})
