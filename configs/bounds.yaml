# How much of the VaR rests on the copula? The figures are invented.
#   capmodel run configs/bounds.yaml
#   capmodel bounds runs/bounds                  nothing assumed about dependence
#   capmodel bounds runs/bounds --by category    the model's dependence kept inside each category
name: Dependence uncertainty
units: EUR m
marginals:
  equity: {family: normal, mean: 0.04, sd: 0.18, category: market, base: 0}
  rates: {family: student_t, df: 5, location: 0, scale: 0.008, category: market}
  motor: {family: lognormal, mean: 300, cv: 0.08, category: nonlife}
  storm: {family: pareto, shape: 2.5, scale: 25, category: nonlife}
  outages: {family: poisson, mean: 0.4, category: operational}
copula: {family: t, df: 6}
correlation:
  pairs:
    - {risks: [equity, rates], value: 0.3}
    - {risks: [motor, storm], value: 0.25}
  default: 0
loss:
  shares: -500 * (exp(equity) - 1)          # a gain when the risk rises
  guarantees: -2000 * rates + 9e4 * rates^2  # a loss either way
  claims: motor + storm - layer(storm, 80, 60) - 330
  operations: 15 * outages
simulation: {scenarios: 1e6, seed: 2026}
bounds: {tolerance: 0.002}
