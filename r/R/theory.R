#' Test a theory's paths against the data
#'
#' @inheritParams bootstrap
#' @param theory `~` lines or a file of them, or a named list of rival theories. By default, the model's own `~` lines.
#'   Two nodes that a theory does not join, by `~` or `~~`, are not directly related in it.
#' @return A list with two data frames. `paths` gives each path a `verdict`: `"agrees"`, `"reversed"`, `"absent"`,
#'   `"open"` where the data cannot tell, or `"missing"` for a firm link that the theory lacks. `graphs` sets the
#'   theories beside the found graph, and says which imply the same covariances. A missing link is printed with its
#'   `partial` correlation. It is direct only given what was measured, so an unmeasured cause can make one too.
#' @examplesIf has_pylina()
#' truth <- simulate_data(factors = 2)
#' compare(lina(truth$model, truth$data), list(forward = "f2 ~ f1", back = "f1 ~ f2"))
#' @export
compare <- function(fit, theory = NULL) {
  call_python("compare", list(fit = checked_fit(fit), theory = joined_lines(theory)))
}

#' The effects and the fit indices that a paper reports
#'
#' @param object,fit The result of [lina()].
#' @param standardised `FALSE` gives lavaan's units, in which a factor has the unit of its first item.
#' @param ... Not used.
#' @return `effects()` gives a data frame of the direct, indirect and total effects, and of the parameters that the
#'   model defines with `:=`. `fit_measures()` gives one of the fit of the measurement model and of the whole SEM, with
#'   the RMSEA's interval and the indices of the robust estimator MLR. An effect is `settled` if it rests on no guessed
#'   direction.
#' @examplesIf has_pylina()
#' truth <- simulate_data(factors = 3, items = 3)
#' fit <- lina(truth$model, truth$data)
#' effects(fit)
#' fit_measures(fit)
#' @export
fit_measures <- function(fit) {
  call_python("fit_measures", list(fit = checked_fit(fit)))
}

#' @rdname fit_measures
#' @importFrom stats effects
#' @method effects pylina_fit
#' @export
effects.pylina_fit <- function(object, standardised = TRUE, ...) {
  call_python("effects", list(fit = object, standardised = standardised))
}
