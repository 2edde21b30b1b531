# Each release wrote its own .rds, which is never rewritten. Labels, numbers and text of refits are not pinned.

# Columns and fields may have been added since.
expect_holds <- function(today, stored, where) {
  if (!is.list(stored) || is.null(names(stored))) {
    return(expect_identical(today, stored, label = where))
  }
  if (is.data.frame(stored)) expect_identical(rownames(today), rownames(stored), label = where)
  for (name in names(stored)) expect_holds(today[[name]], stored[[name]], paste0(where, "$", name))
}

for (release in c("0.1.0", "0.2.0")) {
  kept <- readRDS(test_path(paste0("released-", release, ".rds")))
  fit <- kept$fit

  test_that(paste("a fit that release", release, "kept with saveRDS opens whole"), {
    needs_python()
    expect_holds(load_fit(save_fit(fit, tempfile())), fit, "fit")
  })

  test_that(paste("a fit of release", release, "does all that a new one does"), {
    needs_python()
    reopened <- load_fit(save_fit(fit, tempfile()))
    expect_output(print(fit), "estimate")
    expect_output(print(summary(fit)), attr(reopened, "text"), fixed = TRUE)
    expect_identical(as.data.frame(fit), reopened$edges)
    expect_false(anyNA(tidy(fit)$partial))
    expect_identical(tidy(fit, conf.int = TRUE)$estimate, fit$edges$estimate)
    expect_identical(glance(fit)$nobs, sum(!is.na(fit$scores[, 1])))
    expect_equal(total_effects(fit), solve(diag(3) - fit$adjacency) - diag(3), ignore_attr = TRUE)
    expect_equal(subset(effects(fit), kind == "direct")$estimate, fit$edges$estimate)
    expect_false(anyNA(fit_measures(fit)$chisq))
    expect_true("reliability" %in% diagnose(fit)$check)
    expect_setequal(compare(fit, "b ~ a\nc ~ b")$paths$effect, c("b", "c"))
    expect_equal(bootstrap(fit, 2)$direct_effects$estimate, fit$edges$estimate)
    for (export in c(to_lavaan, to_dot, to_dagitty)) expect_type(export(fit), "character")
    # So few rows leave some answers rare, which lavaan and the export warn of.
    expect_s4_class(suppressWarnings(as_lavaan(fit)), "lavaan")
    new_rows <- data.frame(matrix(2:5, 4, 9, dimnames = list(NULL, unique(fit$loadings$item))), site = c("x", "y"))
    expect_identical(dim(stats::na.omit(predict(fit, new_rows))), c(4L, 3L))
  })

  test_that(paste("a fit of release", release, "is printed without Python, and without the slope of a guess"), {
    real <- has_pylina
    utils::assignInNamespace("has_pylina", function() FALSE, "pylina")
    on.exit(utils::assignInNamespace("has_pylina", real, "pylina"))
    fit$edges$direction <- "undetermined"
    expect_false(any(grepl("0\\.[0-9]{2}", utils::capture.output(print(fit)))))
    expect_identical(as.data.frame(fit)$partial, rep(NA_real_, nrow(fit$edges)))
    expect_output(print(summary(fit)), attr(fit, "text"), fixed = TRUE)
  })

  test_that(paste("the results of release", release, "are printed, drawn and reported"), {
    needs_python()
    for (result in kept) {
      expect_output(print(result))
      plot(result, picture <- tempfile(fileext = ".svg"))
      expect_true(file.exists(picture))
    }
    expect_true(file.exists(report(fit, tempfile(), kept$bootstrap)))
  })
}
