# Fonseca's exercise 3: three counterparties whose assets have correlation 0.3. Their defaults have only r = 0.0976,
# which shows in the variance of the number of defaults: 3 p (1 - p) (1 + 2 r).
marginals:
  market: {family: normal, mean: 0, sd: 1}
submodels:
  defaults: {model: merton, portfolio: counterparties.csv, factor: market, rho: 0.3}
loss: defaults
simulation: {scenarios: 1e5, seed: 1}
