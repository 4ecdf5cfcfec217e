# Interest-rate risk through the first two principal components of a curve's monthly changes.
name: Yield curve
units: GBP m

marginals:
  level:
    family: normal
    mean: 0
    category: rates
    data:
      file: ../sample_data/synthetic_yield_curve.csv
      columns: [y1, y2, y5, y10, y20, y30]
      component: 1
      date: date
      transform: difference
  slope:
    family: normal
    mean: 0
    category: rates
    data:
      file: ../sample_data/synthetic_yield_curve.csv
      columns: [y1, y2, y5, y10, y20, y30]
      component: 2
      date: date
      transform: difference

copula: {family: gaussian}
correlation: {estimate: kendall}

# A yield's change, in percent, is its loadings times the components. `capmodel fit` writes the loadings to
# model.json: copy them here again when the data changes.
variables:
  y5: 0.4236 * level - 0.0572 * slope
  y20: 0.3657 * level + 0.4461 * slope

loss:   # duration × value × change
  bonds: 5 * 1000 * y5 / 100
  annuities: -20 * 400 * y20 / 100

simulation: {scenarios: 200_000, seed: 2026}
