# Simulates a trial, and works out in base R the report's evidence on the choice of estimator.
# One arm lacks no outcome of `score`. Another has no patient at one site, so its models are rank-deficient, and in the
# third everybody at that site has an outcome, so its missingness model separates.
# Usage, in this folder: Rscript expected.R. The stored files are from R 4.2.2.

set.seed(7)
n <- 210
arms <- c("Control", "Low", "High")
arm <- factor(sample(rep_len(arms, n)), arms)
age <- round(rnorm(n, 55, 9), 3)
site <- ifelse(arm == "Low", sample(c("East", "North"), n, TRUE), sample(c("East", "North", "West"), n, TRUE, c(3, 3, 1)))
baseline <- round(rnorm(n, 2 + (age - 55) / 20), 3)
signal <- (age - 55) / 12 + 0.5 * (baseline - 2) + 0.3 * (arm == "High")
lost <- function() runif(n) < plogis(-0.9 + (age - 55) / 12)
trial <- data.frame(
  id = seq_len(n), arm, age, site, baseline = replace(baseline, runif(n) < 0.3, NA),
  score = replace(round(10 + signal + signal^2 + rnorm(n), 2), lost() & arm != "High" & site != "West", NA),
  response = replace(rbinom(n, 1, plogis(signal)), lost(), NA)
)

save <- function(table, name) {
  numbers <- vapply(table, is.double, TRUE)
  table[numbers] <- lapply(table[numbers], signif, 10)
  write.csv(table, file.path("three-arms", name), row.names = FALSE, quote = FALSE, na = "")
}
save(trial, "trial.csv")

trial$filled <- replace(trial$baseline, is.na(trial$baseline), 0)
trial$recorded <- !is.na(trial$baseline)
TERMS <- list(score = c("age", "site", "filled", "recorded"), response = c("age", "filled", "recorded"))
FAMILIES <- list(score = gaussian(), response = binomial())

exact_glm <- function(formula, family, data) {
  suppressWarnings(glm(formula, family, data, control = list(epsilon = 1e-12, maxit = 100)))
}

# At most five groups of at least ten. The fitted values must have no ties at a cut.
groups_of <- function(fit) {
  size <- length(fit$y)
  count <- min(5, size %/% 10)
  group <- findInterval(rank(fitted(fit)) - 1, (0:(count - 1) * size) %/% count)
  variance <- fit$family$variance(fitted(fit))
  dispersion <- sum((fit$y - fitted(fit))^2) / sum(variance)
  patients <- tabulate(group)
  data.frame(
    level = seq_len(count), patients, fitted = tapply(fitted(fit), group, mean), actual = tapply(fit$y, group, mean),
    se = sqrt(dispersion * tapply(variance, group, sum)) / patients
  )
}

estimates <- tests <- responders <- groups <- NULL
for (outcome in names(TERMS)) for (a in arms) {
  in_arm <- trial[trial$arm == a, ]
  in_arm$seen <- !is.na(in_arm[[outcome]])
  key <- data.frame(outcome, arm = a)
  if (a != "Control") {
    estimate <- diff(sapply(c("Control", a), function(b) mean(trial[trial$arm == b, outcome], na.rm = TRUE)))
    estimates <- rbind(estimates, data.frame(key, covariate_set = "mim", estimator = "complete_case",
      measure = "difference", variance = "sandwich", estimate))
  }
  regression <- exact_glm(reformulate(TERMS[[outcome]], outcome), FAMILIES[[outcome]], in_arm)
  groups <- rbind(groups, data.frame(key, model = "outcome", groups_of(regression)))
  if (all(in_arm$seen)) next

  missingness <- exact_glm(reformulate(TERMS[[outcome]], "seen"), binomial(), in_arm)
  compared <- anova(exact_glm(seen ~ 1, binomial(), in_arm), missingness, test = "LRT")[2, ]
  tests <- rbind(tests, data.frame(key, statistic = compared$Deviance, df = compared$Df, p_value = compared[["Pr(>Chi)"]]))
  groups <- rbind(groups, data.frame(key, model = "missingness", groups_of(missingness)))
  for (variable in c("age", "baseline")) {
    x <- in_arm[[variable]]
    standardized <- function(weights) {
      (weighted.mean(x, weights * in_arm$seen, na.rm = TRUE) - mean(x, na.rm = TRUE)) / sd(x, na.rm = TRUE)
    }
    responders <- rbind(responders, data.frame(key, variable, summary = "mean",
      with_outcome = mean(x[in_arm$seen], na.rm = TRUE), without_outcome = mean(x[!in_arm$seen], na.rm = TRUE),
      before = standardized(1), after = standardized(1 / fitted(missingness))))
  }
}
save(estimates, "expected.csv")
save(tests, "expected-missingness_tests.csv")
save(responders, "expected-responders.csv")
save(groups, "expected-fitted_groups.csv")
