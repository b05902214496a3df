# Simulates a trial with three visits and an intercurrent event, and analyses it with nlme::gls and lm.
# It writes trial.csv and expected.csv beside the plan, whose settings the calls at the end repeat.
# Usage, in this folder: Rscript expected.R. The stored files are from R 4.2.2.
library(nlme)

set.seed(15)
n <- 75
arms <- c("Placebo", "Low", "High")
patients <- data.frame(id = 1:n, arm = factor(rep_len(arms, n), arms), baseline = round(rnorm(n, 20, 4), 1),
                       site = sample(c("North", "South", "West"), n, TRUE))
dose <- as.integer(patients$arm) - 1
stopped <- sample(1:4, n, TRUE, c(0.07, 0.15, 0.15, 0.63))
noise <- matrix(rnorm(3 * n), n) %*% chol(matrix(c(4, 3, 2, 3, 7, 5, 2, 5, 10), 3)) * (1 + dose / 5)
y <- round(noise + outer(0.3 * (20 - patients$baseline) - dose * (stopped > 2), 1:3) + (patients$site == "West"), 2)
# Half of those who stop are never seen again, and anybody can miss a visit.
y[col(y) >= stopped & runif(n) < 0.5 | runif(3 * n) < 0.08] <- NA

long <- function(patients, y) {
  rows <- cbind(patients[rep(seq_len(nrow(y)), each = 3), ], t = 1:3, y = c(t(y)))
  transform(rows, visit = factor(t), cell = interaction(arm, t))
}
rows <- long(cbind(patients, stopped = ifelse(stopped > 3, NA, stopped)), y)
write.csv(rows[c("id", "arm", "baseline", "site", "stopped", "visit", "y")], "three-arms/trial.csv", na = "", row.names = FALSE)

adjusted <- y ~ 0 + cell + visit:baseline + site
reml <- function(rows, formula, structure = "unstructured") {
  gls(formula, rows[!is.na(rows$y), ], weights = if (structure == "unstructured") varIdent(form = ~ 1 | t),
      correlation = switch(structure, unstructured = corSymm(form = ~ t | id), toeplitz = corARMA(form = ~ t | id, p = 2),
                           compound = corCompSymm(form = ~ t | id)),
      control = glsControl(opt = if (structure == "toeplitz") "nlminb" else "optim", msTol = 1e-14, msMaxIter = 500, apVar = FALSE))
}
sigma_of <- function(fit) unclass(getVarCov(fit, individual = names(which(table(fit$groups) == 3))[1]))

# Each arm's predictions (patients by visits) and covariance. With no covariates, a covariance by arm is a fit by arm.
model_of <- function(patients, y, by_arm) {
  rows <- long(patients, y)
  common <- if (!by_arm) reml(rows, adjusted)
  lapply(setNames(nm = arms), function(a) {
    fit <- if (by_arm) reml(rows[rows$arm == a, ], y ~ 0 + visit) else common
    everybody <- long(transform(patients, arm = factor(a, arms)), y)
    list(mean = matrix(predict(fit, everybody), ncol = 3, byrow = TRUE), sigma = sigma_of(fit))
  })
}

# Visit by visit, the outcome is its regression on the earlier ones plus noise: the reference's from the event on.
complete <- function(patients, y, event, model, method) {
  for (i in which(!complete.cases(y))) {
    own <- model[[as.character(patients$arm[i])]]
    first <- if (method == "mar") 4 else if (method == "copy_reference" && event[i] < 4) 1 else event[i]
    gain <- if (method == "copy_increments" && first > 1) (own$mean - model$Placebo$mean)[i, first - 1] else 0
    mu <- ifelse(1:3 < first, own$mean[i, ], model$Placebo$mean[i, ] + gain)
    precision <- crossprod(t(sapply(1:3, function(t) solve(t(chol((if (t < first) own else model$Placebo)$sigma)))[t, ])))
    m <- is.na(y[i, ])
    y[i, m] <- mu[m] - solve(precision[m, m], precision[m, !m, drop = FALSE] %*% (y[i, ] - mu)[!m])
  }
  y
}

# gls() stops a little short of the maximum, which `within` allows for.
result <- function(outcome, estimator, variance, estimate, se) {
  data.frame(outcome, estimator, variance, arm = arms[-1], visit = rep(1:3, each = 2), estimate, se, within = 5e-4 * se)
}

mixed <- function(structure) {
  fit <- reml(long(patients, y), adjusted, structure)
  l <- cbind(diag(3) %x% cbind(-1, diag(2)), matrix(0, 6, length(coef(fit)) - 9))
  result(structure, "mmrm", "model", c(l %*% coef(fit)), sqrt(diag(l %*% vcov(fit) %*% t(l))))
}

imputation <- function(methods, by_arm = FALSE) {
  before <- if (identical(methods, "mar")) y else replace(y, col(y) >= stopped, NA)
  samples <- c(list(1:n), lapply(1:n, function(i) -i))
  models <- lapply(samples, function(k) model_of(patients[k, ], before[k, ], by_arm))
  filled <- function(method) Map(function(k, model) complete(patients[k, ], y[k, ], stopped[k], model, method), samples, models)
  jackknife <- function(method, variance, tables) {
    theta <- mapply(function(k, table) coef(lm(if (by_arm) table ~ arm else table ~ arm + baseline + site, patients[k, ]))[2:3, ], samples, tables)
    se <- sqrt((n - 1)^2 / n * apply(theta[, -1], 1, var))
    result(paste0(method, if (by_arm) "_by_arm"), "conditional_mean", variance, theta[, 1], se)
  }
  at_random <- filled("mar")
  do.call(rbind, lapply(methods, function(method) {
    own <- filled(method)
    anchored <- Map(function(k, table) table + (own[[1]] - at_random[[1]])[k, ], samples, at_random)
    rbind(jackknife(method, "jackknife", own), if (method != "mar") jackknife(method, "anchored", anchored))
  }))
}

found <- rbind(mixed("unstructured"), mixed("toeplitz"), mixed("compound"), imputation("mar"),
               imputation(c("jump_to_reference", "copy_reference", "copy_increments")), imputation("jump_to_reference", TRUE))
write.csv(format(found, digits = 8, trim = TRUE, justify = "none"), "three-arms/expected.csv", row.names = FALSE, quote = FALSE)
