# Export the spData sets that tools/build_datasets.py packs. Usage: Rscript THIS FOLDER
folder <- commandArgs(trailingOnly = TRUE)[1]
suppressPackageStartupMessages(library(sp))
data(boston, elect80, package = "spData")

write.csv(boston.c, file.path(folder, "boston.csv"), row.names = FALSE)
writeLines(
  sapply(boston.soi, function(row) paste(row - 1, collapse = " ")),
  file.path(folder, "boston_soi.txt")
)
write.csv(as.data.frame(elect80), file.path(folder, "elect80.csv"), row.names = FALSE)
shapes <- system.file("shapes", package = "spData")
invisible(file.copy(Sys.glob(file.path(shapes, c("boston_tracts.*", "sids.*"))), folder))
