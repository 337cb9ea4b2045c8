# Impacts, predictions and tests by spatialreg and spdep.
# From the repository root: Rscript tests/reference/results.R
# The names and the data of the cases are those of sarar.R.
suppressPackageStartupMessages({
  library(spdep)
  library(spatialreg)
})
data(boston, package = "spData")
sarar <- jsonlite::read_json("tests/reference/sarar.json", simplifyVector = TRUE)
spec <- sarar$sets$boston
data <- lapply(c(spec$y, spec$x), function(text) eval(str2lang(text), boston.c))
data <- setNames(as.data.frame(data), c("y", paste0("x", seq_along(spec$x))))
full <- reformulate(names(data)[-1], "y")
soi <- structure(boston.soi, region.id = rownames(data))
weights <- list(soi = nb2listw(soi), soi_binary = nb2listw(soi, style = "B"))

fit <- function(name) {
  case <- sarar$cases[[name]]
  listw <- weights[[c(case$w, case$m)[1]]]
  durbin <- length(case$durbin) > 0
  if (is.null(case$m)) {
    lagsarlm(full, data, listw, Durbin = durbin, control = list(tol.opt = 1e-12))
  } else if (is.null(case$w)) {
    errorsarlm(full, data, listw, control = list(tol.opt = 1e-12))
  } else {
    # Started on the peak that sarar.R found, nlminb may warn of "false convergence".
    suppressWarnings(sacsarlm(full, data, listw, control = list(pars = c(case$rho, case$lam))))
  }
}

simulated <- function(model, listw, draws = 20000) {
  set.seed(1)
  traces <- trW(as(listw, "CsparseMatrix"), m = 100, type = "mult")
  samples <- impacts(model, tr = traces, R = draws)$sres
  ends <- function(p) lapply(samples, function(s) unname(apply(s, 2, quantile, p)))
  list(se = lapply(samples, function(s) unname(apply(s, 2, sd))), lower = ends(0.025), upper = ends(0.975))
}
exact <- function(model, listw) {
  found <- impacts(model, listw = listw)
  lapply(found[c("direct", "indirect", "total")], as.vector)
}
impacts_of <- function(name) {
  model <- fit(name)
  listw <- weights[[sarar$cases[[name]]$w]]
  c(list(value = exact(model, listw)), simulated(model, listw))
}

# impacts() takes beta / (1 - rho) for the total, which holds only if rows sum to one.
binary <- local({
  model <- fit("boston-lag-soi_binary")
  inverse <- invIrW(weights$soi_binary, model$rho)
  slopes <- unname(model$coefficients[-1])
  stopifnot(all.equal(exact(model, weights$soi_binary)$total, slopes / (1 - unname(model$rho))))
  list(direct = slopes * mean(diag(inverse)), total = slopes * mean(rowSums(inverse)))
})

# Sixty tracts, where the impacts are far from linear in rho over its uncertainty.
few <- seq_len(nrow(data)) <= 60
few_listw <- nb2listw(subset(soi, few))
small <- lagsarlm(y ~ x1 + x4, data[few, ], few_listw, control = list(tol.opt = 1e-12))

# Every tenth tract is new. The fit is on the others, with their own weights.
new <- seq_len(nrow(data)) %% 10 == 0
old_listw <- nb2listw(subset(soi, !new), zero.policy = TRUE)
held <- lagsarlm(y ~ ., data[!new, ], old_listw, zero.policy = TRUE, control = list(tol.opt = 1e-12))
predicted <- function(type) {
  as.vector(predict(held, data[new, ], weights$soi, pred.type = type, power = FALSE, zero.policy = TRUE))
}

tests_of <- function(name) {
  model <- fit(name)
  list(
    breusch_pagan = unname(bptest.Sarlm(model)$statistic),
    likelihood_ratio = unname(as.vector(LR1.Sarlm(model)$statistic)),
    lm_error = if (!is.null(model$LMtest)) as.vector(model$LMtest)
  )
}
plain <- lm(full, data)
moran <- lm.morantest(plain, weights$soi, alternative = "two.sided")

named <- function(names, f) setNames(lapply(names, f), names)
jsonlite::write_json(list(
  versions = list(R = as.character(getRversion()), spatialreg = as.character(packageVersion("spatialreg"))),
  impacts = named(c("boston-lag-soi", "boston-sac-soi", "boston-lag-soi-durbin"), impacts_of),
  binary_impacts = binary,
  small_impacts = c(list(value = exact(small, few_listw)), simulated(small, few_listw)),
  predictions = named(c("TC", "BP"), predicted),
  tests = named(c("boston-lag-soi", "boston-error-soi", "boston-sac-soi"), tests_of),
  moran = list(statistic = unname(moran$estimate[1]), z = as.vector(moran$statistic))
), "tests/reference/results.json", auto_unbox = TRUE, null = "null", digits = I(12), pretty = TRUE)
