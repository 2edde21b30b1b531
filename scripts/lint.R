files <- list.files(c("r", "pylina", "scripts"), "[.]R$", recursive = TRUE, full.names = TRUE)
# Names defined in the package's other files are unknown to lintr until it is installed. R CMD check covers them.
linters <- lintr::linters_with_defaults(line_length_linter = lintr::line_length_linter(120), object_usage_linter = NULL)
found <- do.call(c, lapply(files, lintr::lint, linters = linters))
for (lint in found) print(lint)
cat(length(found), "lints in", length(files), "R files\n")
quit(status = length(found) > 0)
