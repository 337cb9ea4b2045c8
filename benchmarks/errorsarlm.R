# Prints the seconds that spatialreg takes for the error model in the given folder.
suppressMessages({
  library(spatialreg)
  library(spdep)
})
folder <- commandArgs(trailingOnly = TRUE)[1]
data <- read.csv(file.path(folder, "data.csv"), header = FALSE)
links <- read.csv(file.path(folder, "links.csv"), header = FALSE)
neighbours <- unname(lapply(split(as.integer(links$V2), links$V1), sort))
neighbours <- structure(
  neighbours,
  class = "nb", region.id = as.character(seq_along(neighbours)), sym = TRUE
)
weights <- nb2listw(neighbours, style = "W")
seconds <- system.time(summary(errorsarlm(V1 ~ ., data, weights, method = "Matrix")))
cat(seconds[["elapsed"]])
