marginals:
  a: {family: normal, mean: 0, sd: 1}
  b: {family: lognormal, mu: 0, sigma: 0.5}
copula: {family: individuated_t, df: {a: 3, b: 8}}
correlation: {default: 0.4}
loss: a + b
simulation: {scenarios: 300, seed: 1, store: none, sampler: importance}
report: {level: 0.9}
