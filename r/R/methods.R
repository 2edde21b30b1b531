#' Methods for a fit
#'
#' `print()`, `summary()`, `coef()` and `as.data.frame()` need no Python.
#'
#' @param x,object,fit The result of [lina()]. For `print()` and `summary()`, also any other result.
#' @param path The file to write.
#' @param bootstrap A result of [bootstrap()] to add to the report.
#' @param row.names,optional,... Not used.
#' @return `coef()` gives the standardised effects, named as in lavaan. `as.data.frame()` gives the edges.
#'   `total_effects()` gives a matrix (row = effect, column = cause). `to_dot()` and `to_dagitty()` give text.
#'   `report()` writes one self-contained HTML page.
#' @examplesIf has_pylina()
#' truth <- simulate_data(factors = 3)
#' fit <- lina(truth$model, truth$data)
#' coef(fit)
#' total_effects(fit)
#' @name fit-methods
NULL

#' @rdname fit-methods
#' @export
print.pylina_fit <- function(x, ...) {
  cat(sub("\n.*", "", attr(x, "text")), "\n\n", sep = "")
  flags <- Filter(function(name) any(!x$edges[[name]] %in% c("", FALSE)), c("basis", "confounded", "improper"))
  columns <- intersect(c("cause", "effect", "estimate", "se", "link", "direction", flags), names(x$edges))
  if (nrow(x$edges) > 0) print(x$edges[columns], digits = 3)
  cat("\nsummary() gives the reasons, the checks and the notes.\n")
  invisible(x)
}

#' @rdname fit-methods
#' @method summary pylina_result
#' @export
summary.pylina_result <- function(object, ...) {
  structure(list(), class = "pylina_result", text = attr(object, "text"))
}

#' @rdname fit-methods
#' @export
print.pylina_result <- function(x, ...) {
  cat(attr(x, "text"), "\n", sep = "")
  invisible(x)
}

#' @rdname fit-methods
#' @importFrom stats coef
#' @method coef pylina_fit
#' @export
coef.pylina_fit <- function(object, ...) {
  edges <- object$edges
  stats::setNames(edges$estimate, paste0(edges$effect, operators(edges), edges$cause))
}

# A fit of release 0.1.0 has no column `confounded`.
operators <- function(edges) {
  replace(rep("~", nrow(edges)), as.logical(edges$confounded), "~~")
}

#' @rdname fit-methods
#' @export
as.data.frame.pylina_fit <- function(x, row.names = NULL, optional = FALSE, ...) { # nolint: object_name_linter.
  x$edges
}

#' @rdname fit-methods
#' @export
total_effects <- function(fit) {
  as.matrix(call_python("total_effects", list(fit = checked_fit(fit))))
}

#' @rdname fit-methods
#' @export
to_dot <- function(fit) {
  call_python("to_dot", list(fit = checked_fit(fit)))
}

#' @rdname fit-methods
#' @export
to_dagitty <- function(fit) {
  call_python("to_dagitty", list(fit = checked_fit(fit)))
}

#' @rdname fit-methods
#' @export
report <- function(fit, path, bootstrap = NULL) {
  if (!is.null(bootstrap) && !inherits(bootstrap, "pylina_bootstrap")) {
    abort("bootstrap takes the result of bootstrap().")
  }
  call_python("report", list(fit = checked_fit(fit), path = path, bootstrap = bootstrap))
  invisible(path)
}

checked_fit <- function(fit) {
  if (!inherits(fit, "pylina_fit")) abort("fit must be the result of lina() or load_fit().")
  fit
}
