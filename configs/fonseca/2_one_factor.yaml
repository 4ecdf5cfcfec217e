# Fonseca's exercise 2: the one-factor Gaussian model, with rho = 0.3. Between the two components, Pearson's
# correlation is rho, Spearman's (6 / π) asin(rho / 2) = 0.2876 and Kendall's (2 / π) asin(rho) = 0.1940.
marginals:
  market: {family: normal, mean: 0, sd: 1}
  y1: {family: normal, mean: 0, sd: 1}
  y2: {family: normal, mean: 0, sd: 1}
copula: {family: independence}
variables:
  x1: sqrt(0.7) * y1 + sqrt(0.3) * market
  x2: sqrt(0.7) * y2 + sqrt(0.3) * market
loss: {first: x1, second: x2}
simulation: {scenarios: 1e5, seed: 1}
