# Simulates the trials in this folder, and writes what the survival package finds in them. Run it from this folder.
# Every curve and hazard ratio is that package's. The weighted estimators' standard errors come from refitting all the
# models under other case weights: one patient's is nudged for the sandwich, and left out for the jackknife.

library(survival)

simulate <- function(folder, n, arms, seed, competing) {
  set.seed(seed)
  d <- data.frame(id = 1:n, arm = rep(arms, length.out = n), site = sample(c("east", "west"), n, TRUE))
  d$age <- round(rnorm(n, 60, 10))
  d$marker <- round(rnorm(n), 2)
  event <- rexp(n, 0.08 * exp(0.04 * (d$age - 60) + 0.5 * d$marker - 0.3 * (d$arm != "A")))
  times <- cbind(rexp(n, 0.04 * exp(0.03 * (d$age - 60))), event, if (competing) rexp(n, 0.03))
  # Whole months make many ties, and some times of 0.
  d$months <- floor(apply(times, 1, min))
  d$status <- apply(times, 1, which.min) - 1
  d$marker[runif(n) < 0.2] <- NA
  write.csv(d, file.path(folder, "trial.csv"), row.names = FALSE, na = "")
  transform(d, seen = !is.na(marker), marker = ifelse(is.na(marker), 0, marker))
}

# A multinomial logit is a Poisson model with an intercept for each patient, which coxph can condition away.
own_propensity <- function(d) {
  arms <- sort(unique(d$arm))
  long <- d[rep(seq_len(nrow(d)), each = length(arms)), ]
  chosen <- long$arm == arms
  x <- do.call(cbind, lapply(arms[-1], function(a) cbind(1, long$age - 60, long$marker, long$seen) * (arms == a)))
  fit <- coxph(Surv(rep(1, nrow(long)), chosen) ~ x + strata(long$id), weights = long$k, ties = "breslow",
               robust = FALSE, control = coxph.control(eps = 1e-11))
  odds <- exp(drop(x %*% coef(fit)))
  (odds / ave(odds, long$id, FUN = sum))[chosen]
}

# One arm's follow-up in monthly pieces, each weighted by the inverse probability of being uncensored until its end.
with_censoring_weights <- function(d, horizon) {
  lost <- d$status == 0 & d$months < horizon
  fit <- coxph(Surv(months + 0.5 * lost, lost) ~ age, d, weights = k, ties = "breslow", robust = FALSE,
               control = coxph.control(eps = 1e-11), model = TRUE)
  base <- basehaz(fit, centered = FALSE)
  pieces <- d[rep(seq_len(nrow(d)), d$months + 1), ]
  month <- sequence(d$months + 1) - 1
  pieces$w <- pieces$w * exp(stepfun(base$time, c(0, base$hazard))(month) * exp(coef(fit) * pieces$age))
  # survfit keeps one weight for each id, so each piece gets an id of its own.
  transform(pieces, id = seq_along(month), status = status * (month == months), start = month - 1, months = month)
}

risk_and_mean <- function(d, horizon, censoring) {
  d <- if (censoring) with_censoring_weights(d, horizon) else transform(d, start = -1)
  fit <- survfit(Surv(start, months, factor(status, 0:2)) ~ 1, d, weights = w, id = id, se.fit = FALSE)
  early <- fit$time <= horizon
  c(tail(fit$pstate[early, 2], 1), sum(c(1, fit$pstate[early, 1]) * diff(c(0, fit$time[early], horizon))))
}

# Each compared arm's measures, with a ratio on the log scale.
contrasts <- function(d, estimator, measures, horizon, censoring) {
  d <- d[d$k > 0, ]
  d$w <- if (estimator == "ps") d$k / own_propensity(d) else d$k
  curves <- sapply(split(d, d$arm), risk_and_mean, horizon, censoring)
  unlist(lapply(colnames(curves)[-1], function(a) {
    cox <- function() coxph(Surv(months, status == 1) ~ arm, d[d$arm %in% c("A", a), ], weights = w, ties = "breslow",
                            robust = FALSE, control = coxph.control(eps = 1e-11))
    found <- c(curves[, a] - curves[, "A"], log(curves[, a] / curves[, "A"]), if (censoring) NA else coef(cox()))
    setNames(found, c("difference", "rmst_difference", "ratio", "rmst_ratio", "hazard_ratio"))[measures]
  }))
}

weighted_rows <- function(d, outcome, estimator, measures, horizon, censoring = FALSE) {
  n <- nrow(d)
  at <- function(i, k) contrasts(cbind(d, k = replace(rep(1, n), i, k)), estimator, measures, horizon, censoring)
  theta <- at(1, 1)
  influence <- sapply(1:n, function(i) (at(i, 1.001) - at(i, 0.999)) / 0.002)
  left_out <- sapply(1:n, at, 0)
  se <- c(sqrt(rowSums(influence^2)), sqrt((n - 1) / n * rowSums((left_out - rowMeans(left_out))^2)))
  data.frame(outcome, estimator, arm = rep(sort(unique(d$arm))[-1], each = length(measures)), measure = measures,
             variance = rep(c("sandwich", "jackknife"), each = length(theta)),
             estimate = unname(ifelse(endsWith(names(theta), "ratio"), exp(theta), theta)), se = unname(se))
}

store <- function(rows, folder, name) write.csv(rows, file.path(folder, name), row.names = FALSE, na = "")

d <- simulate("three-arms", 90, c("A", "B", "C"), 1, FALSE)
every <- c("hazard_ratio", "difference", "ratio", "rmst_difference", "rmst_ratio")
estimates <- rbind(weighted_rows(d, "relapse", "unadj", every, 10), weighted_rows(d, "relapse", "ps", every, 10))
tests <- NULL
for (arm in c("B", "C")) {
  pair <- d[d$arm %in% c("A", arm), ]
  for (ties in c("efron", "breslow")) {
    outcome <- if (ties == "efron") "relapse" else "breslow"
    fit <- coxph(Surv(months, status) ~ arm, pair, ties = ties)
    estimates <- rbind(estimates, list(outcome, "cox", arm, "hazard_ratio", "model", exp(coef(fit)), sqrt(fit$var[1])))
    statistic <- c(survdiff(Surv(months, status) ~ arm, pair)$chisq, cox.zph(fit)$table[1, "chisq"])
    tests <- rbind(tests, data.frame(outcome, arm, test = c("log_rank", "proportional_hazards"), statistic,
                                     p_value = pchisq(statistic, 1, lower.tail = FALSE)))
  }
}
store(estimates, "three-arms", "expected.csv")
store(tests, "three-arms", "expected-tests.csv")
quartiles <- quantile(survfit(Surv(months, status) ~ arm, d, conf.type = "log-log"))
store(data.frame(outcome = "relapse", arm = c("A", "B", "C"), level = rep(c("q1", "median", "q3"), each = 3),
                 estimate = c(quartiles$quantile), ci_low = c(quartiles$lower), ci_high = c(quartiles$upper)),
      "three-arms", "expected-quartiles.csv")

d <- simulate("competing", 70, c("A", "B"), 2, TRUE)
store(rbind(weighted_rows(d, "relapse", "ps", every[1:3], 10), weighted_rows(d, "weighted", "ps", every[2:3], 10, TRUE)),
      "competing", "expected.csv")
