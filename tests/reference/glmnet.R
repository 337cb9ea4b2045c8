# Algorithm 1 of Zeng, Zhong and Xu (2024) by glmnet, on the projected design.
# From the repository root: Rscript tests/reference/glmnet.R
# Writes glmnet.json, with the data, which tests/transfer/test_reference.py reads.
suppressPackageStartupMessages(library(glmnet))
set.seed(1)

# Neighbours on a ring, `step` places away on either side.
ring <- function(n, step) {
  0.5 * outer(1:n, 1:n, function(i, j) (i - j) %% n == step | (j - i) %% n == step)
}

draw <- function(n, beta, rho) {
  x <- round(matrix(rnorm(n * length(beta)), n) %*% diag(seq(0.5, 2, along.with = beta)), 2)
  filter <- diag(n) - Reduce(`+`, Map(function(r, s) r * ring(n, s), rho, seq_along(rho)))
  list(y = round(drop(solve(filter, x %*% beta + rnorm(n))), 3), x = x)
}

projected <- function(region, lags) {
  w <- lapply(seq_len(lags), ring, n = length(region$y))
  instruments <- do.call(cbind, c(list(region$x), lapply(w, `%*%`, region$x)))
  cbind(region$x, sapply(w, function(m) qr.fitted(qr(instruments), m %*% region$y)))
}

lasso <- function(x, y, penalty) {
  fit <- glmnet(x, y, lambda = penalty, intercept = FALSE, standardize = FALSE, thresh = 1e-20)
  as.vector(fit$beta)
}

case <- function(sizes, k, rho, penalty, debias_penalty) {
  beta <- c(1, -1, 0.5, rep(0, k - 3))
  target <- draw(sizes[1], beta + c(1.5, rep(0, k - 1)), rho)
  sources <- lapply(sizes[-1], draw, beta = beta, rho = rho)
  design <- projected(target, length(rho))
  pool <- do.call(rbind, lapply(sources, projected, lags = length(rho)))
  pooled <- lasso(pool, unlist(lapply(sources, `[[`, "y")), penalty)
  list(
    lags = length(rho), penalty = penalty, debias_penalty = debias_penalty,
    target = target, sources = sources, pooled = pooled,
    correction = lasso(design, target$y - design %*% pooled, debias_penalty),
    alone = lasso(design, target$y, penalty)
  )
}

cases <- list(
  tall = case(c(30, 40, 25), 6, 0.4, 0.05, 0.15),
  two_lags = case(c(40, 50, 35), 5, c(0.3, 0.2), 0.03, 0.1),
  wide = case(c(16, 20, 14), 24, 0.4, 0.1, 0.3)
)
jsonlite::write_json(cases, "tests/reference/glmnet.json", auto_unbox = TRUE, digits = 10)
