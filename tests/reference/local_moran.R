# Writes local_moran.json: spdep's local Moran test of normal scores, on random links.
# Run from this folder: Rscript local_moran.R
library(spdep)
set.seed(1)
n <- 30
values <- round(rexp(n), 1)
links <- matrix(rbinom(n^2, 1, 0.15) * sample(1:4, n^2, TRUE), n)
links[cbind(1:n, c(2:n, 1))] <- 1
diag(links) <- 0
scores <- qnorm((rank(values) - 0.5) / n)
p <- lapply(c(given = "M", standardised = "W"), function(style) {
  localmoran(scores, suppressWarnings(mat2listw(links, style = style)))[, 5]
})
numbers <- function(v) paste0("[", paste(sprintf("%.15g", v), collapse = ", "), "]")
fields <- c(list(values = values, links = t(links)), p)
lines <- sprintf(' "%s": %s', names(fields), sapply(fields, numbers))
version <- sprintf(' "spdep": "%s"', packageVersion("spdep"))
writeLines(c("{", paste(c(version, lines), collapse = ",\n"), "}"), "local_moran.json")
