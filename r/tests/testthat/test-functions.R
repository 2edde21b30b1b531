test_that("load and simulate still serve their namesakes", {
  kept <- 1:3
  path <- tempfile()
  save(kept, file = path)
  rm(kept)
  load(path)
  expect_identical(kept, 1:3)
  expect_identical(load(file = path, envir = new.env()), "kept")
  model <- stats::lm(x1 ~ x2, pupils)
  expect_identical(simulate(model, 2, seed = 1), stats::simulate(model, 2, seed = 1))
})

test_that("pylina is never installed by bare name", {
  expect_error(setup_pylina("pylina"), "on no registry", class = "pylina_error")
})

test_that("the functions take Python's arguments", {
  needs_python()
  pylina:::python_side()
  shared <- c("lina", "find_factors", "bootstrap", "tune", "diagnose", "simulate", "read_table", "load", "compare")
  for (name in shared) {
    code <- sprintf("list(__import__('inspect').signature(__import__('pylina').%s).parameters)", name)
    expect_identical(setdiff(names(formals(name)), "..."), reticulate::py_eval(code))
  }
})

test_that("both routes find the three abilities, and leave R's random numbers alone", {
  needs_python()
  set.seed(1)
  before <- .Random.seed
  for (method in c("triad", "esem")) {
    factors <- find_factors(pupils[7:15], method = method)
    expect_identical(unname(factors$clusters), unname(split(paste0("x", 1:9), rep(1:3, each = 3))))
  }
  expect_identical(.Random.seed, before)
})

test_that("a simulated graph is recovered, and an empty one keeps its columns", {
  needs_python()
  truth <- simulate(factors = 4, seed = 2)
  expect_identical(lina(truth$model, truth$data)$adjacency != 0, truth$adjacency != 0)
  apart <- simulate(factors = 2, items = 3, edges = 0)
  empty <- lina(apart$model, apart$data)
  expect_identical(nrow(empty$edges), 0L)
  expect_type(empty$edges$cause, "character")
  expect_identical(empty$notes, character())
})

test_that("read_table keeps text and missing values", {
  needs_python()
  path <- tempfile(fileext = ".csv")
  writeLines(c("a;b;site", "1,5;2;north", "-99;3;"), path)
  expect_identical(read_table(path, na_values = -99), data.frame(a = c(1.5, NA), b = c(2, 3), site = c("north", NA)))
})

test_that("an old Python is refused before anything is built", {
  skip_on_os("windows")
  writeLines(c("#!/bin/sh", "exit 1"), old <- tempfile())
  Sys.chmod(old, "755")
  expect_error(setup_pylina("file:///nowhere", python = old), "not Python 3.10 or later", class = "pylina_error")
})
