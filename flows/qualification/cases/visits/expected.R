# Simulates a trial with three visits, gaps and two intercurrent events, and analyses it in base R. The sandwich is
# the numerical derivative of each estimate in each patient's weight. It writes gaps/trial.csv and gaps/expected.csv.
# Usage, in this folder: Rscript expected.R. The stored files are from R 4.2.2.

set.seed(15)
n <- 240
weeks <- c(4, 8, 12)
treated <- sample(rep(0:1, n / 2))
x <- round(rnorm(n), 2)
level <- rnorm(n)
score <- sapply(1:3, function(t) round(0.5 * x + level + rnorm(n, sd = 0.8) - 0.3 * t * treated, 2))
response <- (score < -0.3) * 1
here <- runif(n) > 0.12
seen <- matrix(FALSE, n, 3)
for (t in 1:3) {
  if (t > 1) here <- here & runif(n) > plogis(-1.5 + 0.4 * score[, t - 1])
  seen[, t] <- here & (t == 3 | runif(n) > 0.12)
}
score[!seen] <- response[!seen] <- NA
rescue <- sample(c(2, 3, NA), n, TRUE, c(0.08, 0.08, 0.84))
stopped <- sample(c(1, 2, 3, NA), n, TRUE, c(0.03, 0.06, 0.06, 0.85))

long <- data.frame(
  id = seq_len(n), arm = c("Control", "Drug")[treated + 1], x, rescue = weeks[rescue], stopped = weeks[stopped],
  week = rep(weeks, each = n), score = c(score), response = c(response)
)
# A patient who is never seen keeps one row, with no outcome.
write.csv(long[c(seen) | long$week == 4, ], "gaps/trial.csv", row.names = FALSE, na = "", quote = FALSE)

# Rescue is hypothetical for both outcomes. Stopping is kept for the score, and counts as no response.
for (i in seq_len(n)) {
  if (!is.na(rescue[i])) score[i, rescue[i]:3] <- response[i, rescue[i]:3] <- NA
  if (!is.na(stopped[i]) && !isTRUE(rescue[i] < stopped[i])) response[i, stopped[i]:3] <- 0
}

logistic <- function(design, outcome, weight) {
  glm.fit(design, outcome * 1, weight, family = quasibinomial(), control = list(epsilon = 1e-14))$fitted.values
}

known_before <- function(y, visit) {
  earlier <- lapply(seq_len(visit - 1), function(k) {
    value <- y[, k]
    for (later in k:(visit - 1)) value[is.na(value)] <- y[is.na(value), later]
    value
  })
  do.call(cbind, c(list(1, x), earlier))
}

# The five estimators' means in one arm at one visit. `inverse` is each patient's 1 / propensity.
arm_means <- function(y, target, in_arm, weight, inverse) {
  concerned <- function(j) in_arm & (if (j == 1) TRUE else !is.na(y[, j - 1]))
  stays <- function(j) concerned(j) & rowSums(!is.na(y[, j:target, drop = FALSE])) > 0
  chance <- matrix(1, n, target)
  for (j in seq_len(target)) {
    rows <- concerned(j)
    if (all(stays(j)[rows])) next
    chance[rows, j:target] <- chance[rows, j:target] * logistic(known_before(y, j)[rows, ], stays(j)[rows], weight[rows])
  }
  average <- function(w) weighted.mean(y[in_arm, target], w[in_arm], na.rm = TRUE)
  recursion <- function(w) {
    q <- y[, target]
    for (j in target:1) {
      history <- known_before(y, j)
      prediction <- history %*% lm.wfit(history[stays(j), ], q[stays(j)], (w / chance[, j])[stays(j)])$coefficients
      q[concerned(j)] <- prediction[concerned(j)]
    }
    weighted.mean(prediction, weight)
  }
  c(
    unadj = average(weight / chance[, target]), ps = average(weight * inverse / chance[, target]),
    reg = recursion(weight), ps_reg = recursion(weight * inverse), complete_case = average(weight)
  )
}

contrasts <- function(y, compare, weight) {
  e <- logistic(cbind(1, x), treated, weight)
  c(sapply(1:3, function(t) {
    compare(arm_means(y, t, treated == 1, weight, 1 / e), arm_means(y, t, treated == 0, weight, 1 / (1 - e)))
  }))
}

analyse <- function(outcome, y, measure, compare, back) {
  with_weight <- function(w) sapply(seq_len(n), function(i) contrasts(y, compare, replace(rep(1, n), i, w)))
  influence <- (with_weight(1.001) - with_weight(0.999)) / 0.002
  left_out <- with_weight(0)
  data.frame(
    outcome, estimator = c("unadj", "ps", "reg", "ps_reg", "complete_case"), visit = rep(weeks, each = 5), measure,
    variance = rep(c("sandwich", "jackknife"), each = 15), estimate = back(contrasts(y, compare, rep(1, n))),
    se = sqrt(c(rowSums(influence^2), (n - 1) / n * rowSums((left_out - rowMeans(left_out))^2)))
  )
}

expected <- rbind(
  analyse("score", score, "difference", `-`, identity),
  analyse("response", response, "ratio", function(drug, control) log(drug / control), exp)
)
expected[c("estimate", "se")] <- signif(expected[c("estimate", "se")], 10)
write.csv(expected, "gaps/expected.csv", row.names = FALSE, quote = FALSE)
