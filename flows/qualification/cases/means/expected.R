# Simulates four trials and analyses them in base R, sharing no code and no analytic derivative with trialflow.
# It writes trial.csv and the expected*.csv files beside each plan.toml, whose settings the calls at the end repeat.
# Usage, in this folder: Rscript expected.R. The stored files are from R 4.2.2.

# The simulated trials ------------------------------------------------------------------------------------------------

simulate <- function(seed, n, arms, design = "simple") {
  set.seed(seed)
  site <- sample(c("North", "South"), n, TRUE)
  ward <- sort(c(1:30, sample(30, n - 30, TRUE)))
  arm <- switch(design,
    simple = sample(seq_along(arms), n, TRUE),
    strata = ave(seq_len(n), site, FUN = function(i) sample(rep_len(seq_along(arms), length(i)))),
    clusters = sample(rep_len(seq_along(arms), 30))[ward]
  )
  x <- rnorm(n)
  w <- 0.4 * x + rnorm(n)
  smoker <- sample(c("no", "yes"), n, TRUE)
  signal <- 0.5 * x + 0.4 * w + 0.3 * (smoker == "yes") + (arm - 1) * (0.25 + 0.2 * x + 0.3 * (site == "South")) +
    (design == "clusters") * rnorm(30, sd = 0.4)[ward]
  lose <- function(values, chance) replace(values, runif(n) < chance, NA)
  dropout <- plogis(-1 + 0.4 * x + 0.2 * (arm - 1))
  data.frame(
    id = seq_len(n), arm = factor(arms[arm], arms), site, ward, age = round(55 + 9 * x),
    baseline = lose(round(2 + w, 2), plogis(-1 + 0.3 * w)), smoker = lose(smoker, 0.3),
    score = lose(round(10 + 2 * signal + 0.4 * x^2 + rnorm(n), 2), dropout),
    response = lose(rbinom(n, 1, plogis(signal - 0.4)), dropout),
    falls = lose(rpois(n, exp(0.4 + 0.5 * signal)), dropout)
  )
}

# The intercept and a covariate set. Standardizing, after the zeros are filled in, only steadies the derivatives.
regressors <- function(trial, covariates, set) {
  blocks <- lapply(trial[covariates], function(v) {
    if (anyNA(v) && set == "fully_observed") return(NULL)
    filled <- if (is.numeric(v)) v else outer(v, sort(unique(v)), "==") + 0
    cbind(replace(filled, is.na(filled), 0), if (set == "mim") !is.na(v))
  })
  x <- cbind(rep(1, nrow(trial)), do.call(cbind, blocks))
  independent <- with(qr(x), sort(pivot[seq_len(rank)]))
  cbind(1, scale(x[, independent[-1], drop = FALSE]))
}

# The estimators ------------------------------------------------------------------------------------------------------

jacobian <- function(f, at, h = 1e-5) {
  slope <- function(j) (f(replace(at, j, at[j] + h)) - f(replace(at, j, at[j] - h))) / (2 * h)
  do.call(cbind, lapply(seq_along(at), slope))
}

by_column <- function(z, x) do.call(cbind, lapply(seq_len(ncol(z)), function(a) z[, a] * x))

glm_coefficients <- function(x, y, weights, family) {
  fit <- glm.fit(x, y, weights, family = family, control = list(epsilon = 1e-13, maxit = 50))
  stopifnot(fit$converged, abs(fit$coefficients) < 15) # no separation, and full rank
  fit$coefficients
}

propensities <- function(x, gamma) {
  odds <- exp(cbind(0, x %*% matrix(gamma, ncol(x))))
  odds / rowSums(odds)
}

propensity_scores <- function(x, z, gamma) by_column((z - propensities(x, gamma))[, -1, drop = FALSE], x)

# Base R has no multinomial regression, so Newton's method solves its score equations.
fit_propensity <- function(x, z) {
  if (ncol(z) == 2) return(glm_coefficients(x, z[, 2], NULL, binomial()))
  score <- function(gamma) colSums(propensity_scores(x, z, gamma))
  gamma <- numeric(ncol(x) * (ncol(z) - 1))
  while (max(abs(score(gamma))) > 1e-10) gamma <- gamma - solve(jacobian(score, gamma), score(gamma))
  gamma
}

# An estimator, as `fit(rows)`, which gives its parameters, and `equations(parameters)`, a row for each patient.
# The parameters are alpha (missingness), gamma (propensity), beta (outcome) and mu (the arms' means).
estimator_of <- function(trial, outcome, estimator, set) {
  y <- trial[[outcome$column]]
  r <- !is.na(y)
  y[!r] <- 0
  z <- model.matrix(~ arm - 1, trial)
  x <- regressors(trial, outcome$adjust_for, set)
  u <- if (is.null(outcome$missingness_covariates)) x else regressors(trial, outcome$missingness_covariates, "mim")
  if (estimator == "complete_case_ipw") {
    r <- r & complete.cases(trial[outcome$adjust_for])
    u <- regressors(trial, outcome$adjust_for, "fully_observed")
  }
  u <- switch(outcome$missingness_model, interacted = by_column(z, u), additive = cbind(u, z[, -1]), covariates = u)
  has_p <- !estimator %in% c("complete_case", "ancova")
  has_e <- estimator %in% c("ps", "ps_reg", "overlap", "aipw")
  has_slopes <- estimator %in% c("reg", "ps_reg", "aipw")
  family <- if (has_slopes) outcome$family else gaussian()
  terms <- function(z) if (estimator == "ancova") cbind(z, x[, -1]) else if (has_slopes) by_column(z, x) else z
  own <- terms(z)
  if_assigned <- lapply(seq_len(ncol(z)), function(a) terms((col(z) == a) + 0))

  inverse_chance <- function(theta) {
    p <- if (has_p) plogis(drop(u %*% theta$alpha)) else 1
    r / (p * if (has_e) rowSums(z * propensities(x, theta$gamma)) else 1)
  }
  weight <- function(theta) {
    switch(estimator,
      aipw = r + 0,
      overlap = inverse_chance(theta) / rowSums(1 / propensities(x, theta$gamma)),
      inverse_chance(theta)
    )
  }
  predicted <- function(theta) {
    m <- sapply(if_assigned, function(d) family$linkinv(drop(d %*% theta$beta)))
    if (estimator == "aipw") m + z * inverse_chance(theta) * (y - m) else m
  }
  fit <- function(rows) {
    theta <- list()
    if (has_p) theta$alpha <- glm_coefficients(u[rows, ], r[rows], NULL, binomial())
    if (has_e) theta$gamma <- fit_propensity(x[rows, ], z[rows, ])
    theta$beta <- glm_coefficients(own[rows, ], y[rows], weight(theta)[rows], family)
    c(theta, list(mu = colMeans(predicted(theta)[rows, ])))
  }
  equations <- function(theta) {
    cbind(
      if (has_p) u * (r - plogis(drop(u %*% theta$alpha))),
      if (has_e) propensity_scores(x, z, theta$gamma),
      own * weight(theta) * (y - family$linkinv(drop(own %*% theta$beta))),
      sweep(predicted(theta), 2, theta$mu)
    )
  }
  classical <- function() {
    model <- lm(y ~ own - 1, subset = r)
    at_mean <- t(sapply(if_assigned, colMeans))
    list(covariance = at_mean %*% vcov(model) %*% t(at_mean), df = df.residual(model))
  }
  list(fit = fit, equations = equations, classical = classical)
}

# The variances -------------------------------------------------------------------------------------------------------

SCALES <- list(difference = identity, ratio = log, odds_ratio = qlogis)

# Each patient's influence on mu: the last columns of -psi (sum of d psi / d theta)^-T.
influence <- function(model, theta) {
  bread <- jacobian(function(flat) colSums(model$equations(relist(flat, theta))), unlist(theta))
  all <- -model$equations(theta) %*% t(solve(bread))
  all[, tail(seq_len(ncol(all)), length(theta$mu))]
}

inference <- function(estimate, se, df, confidence, back = identity) {
  reach <- qt((1 + confidence) / 2, df) * se
  data.frame(
    estimate = back(estimate), se, df, ci_low = back(estimate - reach), ci_high = back(estimate + reach),
    p_value = 2 * pt(-abs(estimate / se), df)
  )
}

contrasts_of <- function(trial, outcome, estimator, set, strata, cluster) {
  arms <- levels(trial$arm)
  unit <- if (is.null(cluster)) trial$id else trial[[cluster]]
  n <- length(unique(unit))
  model <- estimator_of(trial, outcome, estimator, set)
  theta <- model$fit(seq_len(nrow(trial)))
  mu <- theta$mu
  phi <- rowsum(influence(model, theta), unit)
  left_out <- t(sapply(unique(unit), function(each) model$fit(unit != each)$mu))
  sum_of_squares <- function(d) {
    if (!is.null(strata)) d <- d - ave(d, trial[[strata]], trial$arm) + ave(d, trial[[strata]])
    sum(d^2)
  }
  rows <- NULL
  for (measure in outcome$measures) for (a in seq_along(arms)[-1]) {
    contrast <- function(means) SCALES[[measure]](means[a]) - SCALES[[measure]](means[1])
    gradient <- drop(jacobian(contrast, mu))
    deviations <- apply(left_out, 1, contrast) - mean(apply(left_out, 1, contrast))
    variances <- list(
      sandwich = c(sum_of_squares(drop(phi %*% gradient)), n - length(arms)),
      jackknife = c((n - 1) / n * sum_of_squares(deviations), n - length(arms))
    )
    if (estimator == "ancova" && is.null(cluster)) {
      variances$model <- with(model$classical(), c(gradient %*% covariance %*% gradient, df))
    }
    found <- do.call(rbind, variances)
    back <- if (measure == "difference") identity else exp
    rows <- rbind(rows, data.frame(
      covariate_set = set, estimator, arm = arms[a], comparator = arms[1], measure, variance = names(variances),
      inference(unname(contrast(mu)), sqrt(found[, 1]), found[, 2], outcome$confidence, back)
    ))
  }
  rows
}

# The plans -----------------------------------------------------------------------------------------------------------

WEIGHTED <- c("ps", "unadj", "reg", "ps_reg", "overlap", "aipw")
EVERY <- c(WEIGHTED, "complete_case", "complete_case_ipw", "ancova")

outcome <- function(name, column = name, ...) {
  defaults <- list(
    name = name, column = column, estimators = EVERY, sets = "mim", adjust_for = c("age", "baseline"),
    missingness_model = "interacted", confidence = 0.95,
    family = switch(column, score = gaussian(), response = quasibinomial(), falls = quasipoisson()),
    measures = names(SCALES)[seq_len(switch(column, score = 1, response = 3, falls = 2))]
  )
  replace(defaults, names(list(...)), list(...))
}

save <- function(table, folder, name) {
  numbers <- vapply(table, is.double, TRUE)
  table[numbers] <- lapply(table[numbers], signif, 10)
  write.csv(table, file.path(folder, name), row.names = FALSE, quote = FALSE, na = "")
}

analyse <- function(folder, trial, outcomes, strata = NULL, cluster = NULL) {
  rows <- NULL
  for (each in outcomes) {
    cohorts <- list(trial)
    if (!is.null(each$subgroup)) cohorts <- c(cohorts, split(trial, paste0(each$subgroup, "=", trial[[each$subgroup]])))
    for (g in seq_along(cohorts)) for (set in each$sets) for (estimator in each$estimators) {
      found <- contrasts_of(cohorts[[g]], each, estimator, set, strata, cluster)
      rows <- rbind(rows, data.frame(outcome = each$name, subgroup = if (g > 1) names(cohorts)[g] else "", found))
    }
  }
  save(trial, folder, "trial.csv")
  save(rows, folder, "expected.csv")
  is_primary <- with(rows, covariate_set == "mim" & estimator == "ps" & measure == "difference")
  invisible(rows[is_primary & rows$variance == "jackknife", ])
}

CONTRAST <- c("outcome", "arm", "comparator", "measure")

primary <- analyse("two-arms", simulate(1, 260, c("Control", "Drug")), list(
  outcome("score", sets = c("mim", "imputed", "fully_observed"), adjust_for = c("age", "baseline", "site", "smoker")),
  outcome("additive", "score", estimators = WEIGHTED, missingness_model = "additive", confidence = 0.9),
  outcome("covariates", "score", estimators = WEIGHTED, missingness_model = "covariates"),
  outcome("own", "score", sets = c("mim", "fully_observed"), missingness_covariates = c("site", "smoker")),
  outcome("response"),
  outcome("linear", "response", estimators = c("ps", "reg", "aipw"), family = gaussian()),
  outcome("falls"),
  outcome("by_site", "score", estimators = c("ps", "reg"), subgroup = "site")
))
levels <- subset(primary, subgroup != "")
statistic <- diff(levels$estimate)^2 / sum(levels$se^2)
wald <- data.frame(levels[1, CONTRAST], statistic, df = 1, p_value = pchisq(statistic, 1, lower.tail = FALSE))
save(wald, "two-arms", "expected-interactions.csv")

primary <- analyse("three-arms", simulate(2, 270, c("Control", "Low", "High")), list(
  outcome("score", measures = c("difference", "ratio")),
  outcome("response", estimators = WEIGHTED, missingness_model = "additive"),
  outcome("falls", estimators = WEIGHTED)
))
holm <- data.frame(primary[c(CONTRAST, "p_value")], p_adjusted = p.adjust(primary$p_value, "holm"))
save(holm, "three-arms", "expected-conclusions.csv")

analyse("strata", simulate(3, 160, c("Control", "Drug"), "strata"), strata = "site", list(
  outcome("score"), outcome("response", estimators = WEIGHTED)
))
analyse("clusters", simulate(4, 240, c("Control", "Drug"), "clusters"), cluster = "ward", list(
  outcome("score"), outcome("falls", estimators = WEIGHTED)
))
