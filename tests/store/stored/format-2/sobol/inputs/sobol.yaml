marginals:
  a: {family: normal, mean: 0, sd: 1}
  b: {family: lognormal, mu: 0, sigma: 0.5}
copula: {family: gumbel, theta: 2}

loss: a + b
simulation: {scenarios: 300, seed: 1, store: none, sampler: sobol}
report: {level: 0.9}
