#' Hand a fit to lavaan
#'
#' `to_lavaan()` gives the whole SEM as syntax, and `as_lavaan()` fits it to the same rows. lavaan's p-values and fit
#' indices ignore that the graph was searched for, so they flatter it. Graded items are passed as `ordered`.
#'
#' @inheritParams bootstrap
#' @param domain One domain. By default, all of them as lavaan's groups, provided that they have the same model.
#' @param ... For [lavaan::sem()].
#' @return A string, or a fitted lavaan object.
#' @examplesIf has_pylina()
#' truth <- simulate(factors = 3, items = 3)
#' lavaan::fitMeasures(as_lavaan(lina(truth$model, truth$data)), c("cfi", "rmsea"))
#' @export
as_lavaan <- function(fit, domain = NULL, ...) {
  inputs <- call_python("lavaan_inputs", list(fit = checked_fit(fit), domain = domain))
  defaults <- list(model = inputs$syntax, data = inputs$data, group = inputs$group)
  defaults$ordered <- unlist(inputs$ordered)
  if (fit$options$missing == "fiml") defaults$missing <- if (is.null(defaults$ordered)) "ml" else "pairwise"
  # lavaan reads the name of the calling function, so it is called by name.
  do.call("sem", utils::modifyList(defaults, list(...)), envir = asNamespace("lavaan"))
}

#' @rdname as_lavaan
#' @export
to_lavaan <- function(fit, domain = NULL) {
  call_python("to_lavaan", list(fit = checked_fit(fit), domain = domain))
}

# The arguments of lina() that a fitted CFA stands for.
from_lavaan <- function(object, with_data) {
  if (lavaan::lavInspect(object, "nlevels") > 1) abort("Multilevel models ('level:') are not supported.")
  options <- lavaan::lavInspect(object, "options")
  if (any(nzchar(options$group.equal))) caution("group.equal is not carried over: pylina fits each domain's own CFA.")
  group <- lavaan::lavInspect(object, "group")
  taken <- list(model = lavaan_syntax(object), missing = if (startsWith(options$missing, "ml")) "fiml" else "listwise")
  if (length(group) > 0) taken$group <- group
  if (with_data) taken$data <- lavaan_data(object, group)
  taken
}

lavaan_syntax <- function(object) {
  table <- lavaan::parTable(object)
  if (!is.null(table$efa) && any(nzchar(table$efa))) abort("efa() blocks are not supported. Use find_factors().")
  table <- table[table$block <= 1 & table$user < 2 & table$op != "~1", ]
  factors <- lavaan::lavNames(object, "lv")
  fixed <- table$free == 0
  of_factors <- table$op == "~~" & table$lhs %in% factors
  # pylina leaves the factors' covariances free by itself. Whatever else it cannot honour, it refuses by name.
  table <- table[ifelse(of_factors, fixed, table$user == 1), ]
  modifier <- ifelse(table$free == 0, sprintf("%.15g*", table$est), ifelse(table$op == "=~", "NA*", ""))
  label <- ifelse(nzchar(table$label) & table$op %in% c("=~", "~~"), paste0(table$label, "*"), "")
  paste0(table$lhs, " ", table$op, " ", modifier, label, table$rhs, collapse = "\n")
}

lavaan_data <- function(object, group) {
  values <- tryCatch(lavaan::lavInspect(object, "data", drop.list.single.group = FALSE), error = function(e) NULL)
  if (is.null(values[[1]])) abort("This lavaan object holds no raw rows, which pylina needs. Pass them as data.")
  data <- as.data.frame(do.call(rbind, values))
  if (length(group) > 0) data[[group]] <- rep(lavaan::lavInspect(object, "group.label"), vapply(values, nrow, 1L))
  rows <- unlist(lavaan::lavInspect(object, "case.idx"), use.names = FALSE)
  rownames(data) <- rows
  data[order(rows), ]
}
