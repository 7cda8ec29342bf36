# Fit the formula in lme4 to the CSV on standard input, and print the best run's CPU seconds.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
labels <- read.csv(file("stdin"))
model <- as.formula(arguments[1])
fit <- if (all(labels$y %in% 0:1)) {
  function() glmer(model, labels, binomial)
} else {
  function() lmer(model, labels)
}
seconds <- replicate(as.integer(arguments[2]), sum(system.time(suppressMessages(fit()))[1:2]))
cat(min(seconds))
