marginals:
  equity: {family: normal, category: market, data: {file: history.csv, column: level, date: date, transform: log_return}}
  lapse: {family: student_t, df: 6, location: 0, scale: 0.1, category: life}
  claims: {family: gamma, mean: 50, cv: 0.4, category: life}
copula: {family: t, df: 5}
correlation: {default: -0.6}
submodels:
  bonds: {model: merton, portfolio: bonds.csv, factor: equity, rho: 0.3}
  storms: {model: poisson_shocks, driver: claims, shocks: [{rate: 2, hits: {wind: {family: pareto, shape: 4, scale: 9}}}]}
variables: {net: "claims - layer(claims, 80, 40)"}
loss: {fund: {polynomial: terms.csv}, general: net + wind + bonds}
simulation: {scenarios: 300, seed: 1, store: none}
report: {level: 0.9, own_funds: 200, events: {bad: {event: loss > 150, given: equity < 0}}}
