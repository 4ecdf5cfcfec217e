marginals:
  equity: {family: normal, mean: 0, sd: 1, category: market}
  spread: {family: lognormal, mean: 1, cv: 0.5, zeros: 0.2, category: market}
  lapse: {family: scipy, name: laplace, scale: 0.5, category: life}
copula: {family: nested, generator: clayton, theta: 0.5, groups: {market: {risks: [equity, spread], theta: 2}}}
submodels:
  large: {model: claims, frequency: {family: poisson, mean: 3}, severity: {family: pareto, shape: 3, scale: 10}, scale: exp(0.1 * lapse)}
  wind: {model: year_table, data: {file: years.csv}, years: 10}
treaties:
  cover: {type: xl, covers: [large, wind], attachment: 10, limit: 50, reinstatements: 1, reinstatement_rates: [1], premium: 5}
loss: {assets: 30 * equity + 20 * spread + 10 * lapse, claims: large + wind - cover + cover_premium}
entities:
  life: {loss: assets, own_funds: 100, ring_fenced: 90}
  general: {loss: claims, own_funds: 200, measure: tvar}
total: max(life, 0) + general
simulation: {scenarios: 300, seed: 1, store: none}
report: {level: 0.9}
