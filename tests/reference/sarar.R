# Reference fits by spatialreg. From the repository root: Rscript tests/reference/sarar.R
# Writes sarar.json and sarar_neighbours.json, which tests/conftest.py reads.
suppressPackageStartupMessages({
  library(spdep)
  library(spatialreg)
  sf::sf_use_s2(FALSE)
})

bundled <- function(name) {
  read.csv(sprintf("spreg_ext/datasets/data/%s.csv.gz", name), encoding = "UTF-8")
}
queen <- function(wkt) poly2nb(sf::st_as_sfc(wkt))
knn <- function(xy, k) knn2nb(knearneigh(as.matrix(xy), k, longlat = TRUE))

# Data ---------------------------------------------------------------------------

data(boston, package = "spData")
places <- rbind(bundled("counties_1980"), bundled("counties"))
turnout <- bundled("turnout")
turnout <- cbind(turnout, places[match(turnout$FIPS, places$FIPS), c("STATE", "geometry")])
coast_states <- c("ME", "NH", "VT", "MA", "RI", "CT", "NY", "NJ", "PA", "MD", "DE", "VA", "WA")
coast <- turnout[turnout$STATE %in% coast_states, ]
munnell <- bundled("munnell")
munnell <- munnell[order(munnell$YR), ]
states <- bundled("states")
states <- states[match(unique(munnell$ST_ABB), states$STATE), ]

# Variables are expressions that R and pandas' DataFrame.eval read alike.
voting <- list(
  source = "turnout", y = "log(pc_turnout)",
  x = c("log(pc_college)", "log(pc_homeownership)", "log(pc_income)")
)
sets <- list(
  boston = list(
    source = "boston", y = "log(CMEDV)",
    x = c("log(LSTAT)", "RM*RM", "TAX", "CRIM", "PTRATIO", "NOX*NOX", "log(DIS)")
  ),
  coast = c(voting, list(states = coast_states)),
  turnout = voting,
  munnell = list(
    source = "munnell", y = "log(GSP)",
    x = c("log(P_CAP)", "log(PC)", "log(EMP)", "UNEMP"), periods = 17
  )
)
tables <- list(boston = boston.c, coast = coast, turnout = turnout, munnell = munnell)

neighbours <- list(
  boston_soi = boston.soi,
  boston_knn = knn(boston.c[c("LON", "LAT")], 5),
  coast_queen = queen(coast$geometry),
  coast_knn = knn(coast[c("long", "lat")], 4),
  turnout_queen = queen(turnout$geometry),
  munnell_queen = queen(states$geometry),
  munnell_knn = knn(sf::st_coordinates(sf::st_centroid(sf::st_as_sfc(states$geometry))), 3)
)

# Fitting ------------------------------------------------------------------------

# An orthonormal basis of the contrasts in time removes a panel's unit effects.
helmert <- function(values, periods) {
  basis <- contr.helmert(periods)
  as.vector(matrix(values, ncol = periods) %*% sweep(basis, 2, sqrt(colSums(basis^2)), "/"))
}

repeated <- function(nb, times) {
  shifted <- lapply(seq_len(times) - 1L, function(t) lapply(nb, `+`, t * length(nb)))
  structure(
    unlist(shifted, recursive = FALSE),
    class = "nb", region.id = as.character(seq_len(times * length(nb)))
  )
}

# "soi" is row-standardised and "soi_binary" is not. Eigenvalues are found once.
known <- new.env()
weights_of <- function(set, name) {
  if (is.null(name)) return(NULL)
  key <- paste(set, name, sep = "_")
  if (is.null(known[[key]])) {
    nb <- neighbours[[sub("_binary$", "", key)]]
    if (!is.null(sets[[set]]$periods)) nb <- repeated(nb, sets[[set]]$periods - 1L)
    listw <- nb2listw(nb, style = if (endsWith(name, "_binary")) "B" else "W", zero.policy = TRUE)
    similar <- listw$style == "W" && can.be.simmed(listw)
    known[[key]] <- list(listw = listw, eig = eigenw(if (similar) similar.listw(listw) else listw))
  }
  known[[key]]
}

# sacsarlm's own search stops short of the peak, and the surface can have two. So climb
# from nine starts with a tight tolerance, and start sacsarlm from the best: it must stay.
fit_sac <- function(formula, data, w, m) {
  lagged <- function(weights, z) lag.listw(weights$listw, z, zero.policy = TRUE)
  z <- cbind(data$y, lagged(w, data$y), model.matrix(formula, data))
  mz <- lagged(m, z)
  range_of <- function(weights) 1 / range(Re(weights$eig[Im(weights$eig) == 0]))
  bounds <- cbind(range_of(w), range_of(m))
  cost <- function(p) {
    if (any(p <= bounds[1, ] | p >= bounds[2, ])) return(Inf)
    rz <- z - p[2] * mz
    e <- .lm.fit(rz[, -(1:2)], rz[, 1] - p[1] * rz[, 2])$residuals
    nrow(z) / 2 * log(sum(e^2)) - sum(log(Mod(1 - p[1] * w$eig)), log(Mod(1 - p[2] * m$eig)))
  }
  shares <- c(-0.4, 0.2, 0.8)
  climbs <- apply(expand.grid(shares, shares), 1, function(share) {
    optim(share * bounds[2, ], cost, control = list(reltol = 1e-16, maxit = 2000))
  })
  best <- climbs[[which.min(sapply(climbs, `[[`, "value"))]]
  # Started on the peak, nlminb cannot improve, and may warn of "false convergence".
  fit <- sacsarlm(
    formula, data, w$listw, m$listw, method = "eigen", zero.policy = TRUE,
    control = list(pre_eig1 = w$eig, pre_eig2 = m$eig, pars = unname(best$par))
  )
  stopifnot(abs(c(fit$rho, fit$lambda) - best$par) < 1e-6)
  fit
}

case <- function(set, w = NULL, m = NULL, durbin = character()) {
  spec <- sets[[set]]
  data <- lapply(c(spec$y, spec$x), function(text) eval(str2lang(text), tables[[set]]))
  if (!is.null(spec$periods)) data <- lapply(data, helmert, spec$periods)
  data <- setNames(as.data.frame(data), c("y", paste0("x", seq_along(spec$x))))
  lag <- weights_of(set, w)
  error <- weights_of(set, m)

  # Lagged columns are added here: spatialreg's own Durbin terms lag the constant too
  # when the weights are binary, and cannot then be limited to some columns.
  for (j in match(durbin, spec$x)) {
    listw <- (if (is.null(lag)) error else lag)$listw
    data[[paste0("w_x", j)]] <- lag.listw(listw, data[[j + 1]], zero.policy = TRUE)
  }
  formula <- reformulate(names(data)[-1], "y", intercept = is.null(spec$periods))

  fit <- if (!is.null(lag) && !is.null(error)) {
    fit_sac(formula, data, lag, error)
  } else {
    only <- if (is.null(lag)) error else lag
    (if (is.null(lag)) errorsarlm else lagsarlm)(
      formula, data, only$listw, method = "eigen", zero.policy = TRUE,
      control = list(pre_eig = only$eig, tol.opt = 1e-12)
    )
  }
  stopifnot(fit$ase)
  model <- if (is.null(m)) "lag" else if (is.null(w)) "error" else "sac"
  suffix <- if (length(durbin) == length(spec$x)) "durbin" else if (length(durbin)) "durbin_some"
  name <- paste(c(set, model, unique(c(w, m)), suffix), collapse = "-")
  message(name)
  setNames(list(list(
    set = set, w = w, m = m, durbin = I(durbin),
    coefficients = unname(fit$coefficients), std_err = unname(fit$rest.se),
    rho = unname(fit[["rho"]]), rho_se = unname(fit[["rho.se"]]),
    lam = unname(fit[["lambda"]]), lam_se = unname(fit[["lambda.se"]]),
    sig2 = fit$s2, logll = as.numeric(fit$LL)
  )), name)
}

three <- function(set, w, ...) c(case(set, w, NULL, ...), case(set, NULL, w, ...), case(set, w, w, ...))

cases <- c(
  three("boston", "soi"),
  three("boston", "soi_binary"),
  three("boston", "knn"),
  case("boston", "soi", "knn"),
  case("boston", "knn", "soi_binary"),
  three("boston", "soi", durbin = sets$boston$x),
  three("boston", "soi", durbin = c("log(LSTAT)", "CRIM")),
  case("boston", "soi_binary", durbin = c("log(LSTAT)", "CRIM")),
  three("coast", "queen"),
  three("coast", "queen_binary"),
  case("coast", "queen", "knn"),
  case("coast", "queen", durbin = voting$x),
  case("coast", "knn", "queen", durbin = "log(pc_income)"),
  three("munnell", "queen"),
  case("munnell", "knn", "queen"),
  case("munnell", "queen", durbin = sets$munnell$x),
  three("turnout", "queen")
)

write <- function(x, file, ...) {
  jsonlite::write_json(x, file.path("tests/reference", file), auto_unbox = TRUE, null = "null", ...)
}
versions <- list(R = as.character(getRversion()), spatialreg = as.character(packageVersion("spatialreg")))
write(list(versions = versions, sets = sets, cases = cases), "sarar.json", digits = I(17), pretty = TRUE)
# spdep counts from 1, and marks an island by a lone 0.
write(lapply(neighbours, lapply, function(row) I(row[row > 0] - 1L)), "sarar_neighbours.json")
