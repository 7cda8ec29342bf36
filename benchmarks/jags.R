# Fit PP-S or PP-TS in JAGS. Usage: Rscript jags.R MODEL DRAWS RUNS < inputs.csv
# Prints each domain's posterior mean and interval, and the least CPU seconds of a run.
suppressMessages(library(rjags))

models <- list(
  # JAGS has no flat prior; these are flat wherever standardised inputs leave any mass.
  "pp-s" = "model {
    for (i in 1:m) {
      z[i] ~ dnorm(theta[i], precision[i])
      theta[i] ~ dnorm(beta[1] + beta[2] * x[i], tau)
    }
    for (k in 1:2) { beta[k] ~ dnorm(0, 1.0E-8) }
    variance ~ dunif(0, 1000)
    tau <- 1 / variance
  }",
  "pp-ts" = "model {
    for (i in 1:m) {
      z[i] ~ dnorm(theta[i], precision[i])
      theta[i] <- beta[1] + beta[2] * x[i] + above[group[i]] + own[i]
      own[i] ~ dnorm(0, tau[2])
    }
    for (g in 1:max(group)) { above[g] ~ dnorm(0, tau[1]) }
    for (k in 1:2) { beta[k] ~ dnorm(0, 1.0E-4) }
    for (r in 1:2) { tau[r] ~ dgamma(3, 0.6) }
  }",
  # The same posterior with each level centred on the one above: fewer nodes for JAGS to update.
  "pp-ts, centred" = "model {
    for (i in 1:m) {
      z[i] ~ dnorm(theta[i], precision[i])
      theta[i] ~ dnorm(above[group[i]] + beta[2] * x[i], tau[2])
    }
    for (g in 1:max(group)) { above[g] ~ dnorm(beta[1], tau[1]) }
    for (k in 1:2) { beta[k] ~ dnorm(0, 1.0E-4) }
    for (r in 1:2) { tau[r] ~ dgamma(3, 0.6) }
  }"
)

arguments <- commandArgs(trailingOnly = TRUE)
name <- arguments[1]
draws <- as.integer(arguments[2])
inputs <- read.csv(file("stdin"))
data <- c(as.list(inputs), m = nrow(inputs))
start <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
if (name == "pp-s") {
  data$group <- NULL
  start$variance <- 1
}

fit <- function() {
  model <- jags.model(textConnection(models[[name]]), data, start, n.adapt = 0, quiet = TRUE)
  update(model, 1000, progress.bar = "none")
  adapt(model, 0, end.adaptation = TRUE)
  theta <- jags.samples(model, "theta", draws, progress.bar = "none")$theta[, , 1]
  ends <- apply(theta, 1, quantile, c(0.025, 0.975), names = FALSE)
  data.frame(estimate = rowMeans(theta), lower = ends[1, ], upper = ends[2, ])
}

seconds <- Inf
for (run in seq_len(as.integer(arguments[3]))) {
  spent <- system.time(answer <- fit())
  seconds <- min(seconds, spent[["user.self"]] + spent[["sys.self"]])
}
write.csv(cbind(answer, seconds, version = as.character(jags.version())), row.names = FALSE)
