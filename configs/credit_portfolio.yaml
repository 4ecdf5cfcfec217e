# Bonds that default together through the economy, and two loan books hit by common shocks.
name: Credit portfolio
units: EUR m

marginals:
  economy: {family: normal, mean: 0, sd: 1, category: credit}
  spread: {family: lognormal, mean: 1.2, cv: 0.3, category: market}   # in percent

copula: {family: t, df: 5}
correlation:
  pairs:
    - {risks: [economy, spread], value: -0.6}

submodels:
  bonds:
    model: merton
    portfolio: ../sample_data/synthetic_bonds.csv
    factor: economy       # a low value means defaults
    rho: 0.2              # for the names that have none in the file
    base: 0
    category: credit
  loans:
    model: poisson_shocks
    driver: spread        # the books' total loss rises with the spread
    base: 0
    category: credit
    shocks:
      - {rate: 6, hits: {mortgages: {family: lognormal, mean: 0.4, cv: 1}}}
      - {rate: 3, hits: {commercial: {family: gamma, mean: 1.5, cv: 0.8}}}
      - {rate: 0.2, hits: {mortgages: 5, commercial: {family: gamma, mean: 8, cv: 0.5}}}   # a regional slump

loss:
  defaults: bonds
  loan_books: mortgages + commercial
  spreads: 25 * (spread - 1.2)

simulation: {scenarios: 200_000, seed: 2026}
