# Fonseca's exercise 4: 5 storms a year in France and 6 in Germany, of which 2 hit both.
# The counts have correlation 2 / √30 = 0.3651.
submodels:
  storms:
    model: poisson_shocks
    shocks:
      - {rate: 3, hits: {france: 1}}
      - {rate: 4, hits: {germany: 1}}
      - {rate: 2, hits: {france: 1, germany: 1}}
loss: france + germany
simulation: {scenarios: 1e5, seed: 1}
