# Fonseca's exercise 7: whatever its df, a t copula has Kendall's tau (2 / π) asin(rho), here 0.4936.
marginals:
  u1: {family: uniform, low: 0, high: 1}
  u2: {family: uniform, low: 0, high: 1}
copula: {family: t, df: 3}
correlation: {default: 0.7}
loss: u1 + u2
simulation: {scenarios: 1e5, seed: 1}
