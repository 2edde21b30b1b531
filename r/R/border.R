# Everything crosses to and from Python as plain vectors and lists.

call_python <- function(name, arguments) {
  folder <- tempfile("pylina")
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  saved <- file.path(folder, "result")
  arguments <- lapply(Filter(Negate(is.null), arguments), to_python, folder = folder)
  reply <- python_side()$call(name, if (length(arguments) > 0) arguments else reticulate::dict(), saved)
  for (text in reply$warnings) caution(text)
  if (!is.null(reply$error)) abort(reply$error)
  value <- from_python(reply$value)
  if (inherits(value, "pylina_fit")) attr(value, "saved") <- readBin(saved, "raw", file.size(saved))
  value
}

to_python <- function(value, folder) {
  if (inherits(value, "pylina_fit")) {
    path <- tempfile(tmpdir = folder)
    writeBin(attr(value, "saved"), path)
    return(list(.type = "fit", path = path))
  }
  if (is.data.frame(value) || is.matrix(value)) {
    return(table_to_python(value))
  }
  if (is.list(value)) {
    return(lapply(unclass(value), to_python, folder = folder))
  }
  if (is.factor(value)) value <- as.character(value)
  if (is.character(value)) value <- enc2utf8(value)
  if (is.null(names(value))) as.vector(value) else as.list(value)
}

table_to_python <- function(table) {
  if (is.matrix(table) && is.null(colnames(table))) colnames(table) <- paste0("x", seq_len(ncol(table)))
  table <- as.data.frame(table, optional = TRUE)
  list(
    .type = "table",
    names = as.list(enc2utf8(names(table))),
    rows = if (.row_names_info(table) > 0) enc2utf8(rownames(table)),
    columns = unname(lapply(table, column_to_python))
  )
}

column_to_python <- function(column) {
  if (is.list(column) || NCOL(column) > 1) column <- rep("(nested)", NROW(column))
  if (is.raw(column) || is.complex(column)) column <- format(column)
  plain <- as.vector(unclass(column))
  if (is.factor(column) || is.character(plain) || inherits(column, c("Date", "POSIXt"))) {
    return(words_to_python(column, plain))
  }
  labels <- attr(column, "labels", exact = TRUE)
  list(
    values = replace(as.numeric(plain), user_missing(column), NaN), logical = is.logical(plain) && !anyNA(plain),
    codes = as.list(as.numeric(labels)), labels = as.list(enc2utf8(as.character(names(labels))))
  )
}

words_to_python <- function(column, plain) {
  if (!is.factor(column)) {
    text <- if (is.character(plain)) plain else format(column)
    column <- factor(replace(text, user_missing(column), NA), sort(unique(text), method = "radix"))
  }
  list(values = as.numeric(column), levels = as.list(enc2utf8(levels(column))), ordered = is.ordered(column))
}

# haven keeps SPSS's user-missing codes as values, and lists them in attributes.
user_missing <- function(column) {
  plain <- as.vector(unclass(column))
  range <- attr(column, "na_range")
  in_range <- if (is.null(range)) FALSE else plain >= range[1] & plain <= range[2]
  is.na(plain) | plain %in% attr(column, "na_values") | in_range
}

from_python <- function(value) {
  if (!is.list(value)) {
    return(value)
  }
  type <- if (is.null(names(value))) NULL else value[[".type"]]
  if (is.null(type)) {
    return(lapply(value, from_python))
  }
  if (type == "table") {
    return(table_from_python(value))
  }
  if (type == "vector") {
    return(stats::setNames(unlist(value$values), unlist(value$names)))
  }
  result_from_python(value, type)
}

result_from_python <- function(value, type) {
  fields <- lapply(value$fields, from_python)
  for (name in intersect(names(fields), c("adjacency", "loadings", "scores", "correlations", "residuals"))) {
    if (!is.null(fields[[name]])) fields[[name]] <- as_matrix(fields[[name]])
  }
  for (name in intersect(names(fields), c("notes", "unassigned"))) {
    fields[[name]] <- c(character(), unlist(fields[[name]]))
  }
  if (type %in% c("Measurement", "PanelTables")) {
    return(fields)
  }
  structure(fields, class = c(paste0("pylina_", tolower(type)), "pylina_result"), text = value$text)
}

table_from_python <- function(table) {
  columns <- lapply(table$columns, function(column) {
    values <- as.vector(c(unlist(column$values), logical()), column$mode)
    if (is.null(column$ordered)) {
      return(replace(values, unlist(column$absent), NA))
    }
    factor(values, seq_along(column$levels), unlist(column$levels), ordered = column$ordered)
  })
  rows <- if (is.null(table$rows)) .set_row_names(table$size) else make.unique(unlist(table$rows))
  structure(columns, names = unlist(table$names), row.names = rows, class = "data.frame")
}

# A table that is indexed by domain as well keeps its index as columns, and so stays a data frame.
as_matrix <- function(table) {
  if (identical(names(table)[1], "domain")) table else as.matrix(table)
}
