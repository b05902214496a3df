# Simulates a trial with an ordinal outcome and analyses it with wilcox.test, lm and MASS::polr.
# Usage, in this folder: Rscript expected.R. The stored files are from R 4.2.2.

set.seed(41)
n <- 240
arms <- c("Control", "Low", "High")
grades <- c("Died", "Worse", "Same", "Better", "Cured")
trial <- data.frame(
  id = seq_len(n), arm = factor(sample(arms, n, TRUE), arms), age = round(rnorm(n, 60, 10)),
  smoker = sample(c("no", "yes"), n, TRUE)
)
latent <- with(trial, 0.45 * (as.integer(arm) - 1) - 0.06 * (age - 60) - 0.6 * (smoker == "yes") + rlogis(n))
trial$early <- cut(latent + rnorm(n), c(-Inf, -2, -0.7, 0.5, 1.8, Inf), grades)
trial$late <- replace(cut(latent, c(-Inf, -1.8, -0.5, 0.4, 1.5, Inf), grades), runif(n) < 0.15, NA)
write.csv(trial, "three-arms/trial.csv", row.names = FALSE, na = "", quote = FALSE)

row <- function(outcome, estimator, arm, measure, variance, estimate, se, p_value = NA) {
  data.frame(outcome, subgroup = "", covariate_set = "mim", estimator, arm, comparator = "Control", measure, variance,
             estimate, se, p_value)
}

# Both measures, from a win probability and its standard error.
of_wins <- function(outcome, estimator, arm, variance, p, se) {
  rbind(
    row(outcome, estimator, arm, "win_odds", variance, p / (1 - p), se / (p * (1 - p))),
    row(outcome, estimator, arm, "net_benefit", variance, 2 * p - 1, 2 * se)
  )
}

# The Mann-Whitney statistic. Its variance is that of each patient's share of wins, with the divisor n.
mann_whitney <- function(outcome, estimator, arm) {
  y <- split(as.integer(trial[[outcome]]), trial$arm)
  own <- na.omit(y[[arm]])
  other <- na.omit(y$Control)
  p <- unname(wilcox.test(own, other, exact = FALSE)$statistic) / (length(own) * length(other))
  wins <- (sign(outer(own, other, "-")) + 1) / 2
  spread <- function(shares) sum((shares - p)^2) / length(shares)^2
  of_wins(outcome, estimator, arm, "sandwich", p, sqrt(spread(rowMeans(wins)) + spread(colMeans(wins))))
}

# Each level's indicator is regressed on the covariates within an arm, and predicted for everyone.
# The variance is the sum of the squared derivatives in the patients' weights.
regression <- function(outcome, arm) {
  x <- model.matrix(~ age + smoker, trial)
  indicators <- outer(as.integer(trial[[outcome]]), seq_along(grades), "==") + 0
  shares <- function(arm, w) {
    own <- trial$arm == arm
    colSums(w * x %*% lm.wfit(x[own, ], indicators[own, ], w[own])$coefficients) / sum(w)
  }
  wins <- (sign(outer(seq_along(grades), seq_along(grades), "-")) + 1) / 2
  p <- function(w) drop(shares(arm, w) %*% wins %*% shares("Control", w))
  ones <- rep(1, n)
  slopes <- sapply(seq_len(n), function(i) (p(replace(ones, i, 1 + 1e-4)) - p(replace(ones, i, 1 - 1e-4))) / 2e-4)
  of_wins(outcome, "reg", arm, "sandwich", p(ones), sqrt(sum(slopes^2)))
}

proportional_odds <- function(outcome) {
  fit <- MASS::polr(
    trial[[outcome]] ~ arm + scale(age) + smoker, trial, Hess = TRUE,
    control = list(reltol = 1e-15, maxit = 1000)
  )
  b <- coef(summary(fit))[paste0("arm", arms[-1]), ]
  row(outcome, "proportional_odds", arms[-1], "odds_ratio", "model", exp(b[, 1]), b[, 2], 2 * pnorm(-abs(b[, 3])))
}

by_arm <- lapply(arms[-1], function(arm) {
  rbind(mann_whitney("early", "unadj", arm), mann_whitney("late", "complete_case", arm), regression("early", arm))
})
expected <- do.call(rbind, c(by_arm, lapply(c("early", "late"), proportional_odds)))
write.csv(expected, "three-arms/expected.csv", row.names = FALSE, na = "", quote = FALSE)
