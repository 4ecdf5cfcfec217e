# Three stocks that share one market factor. Each return is √ρ market + √(1 - ρ) own, so each pair has correlation ρ.
# The loss is normal, with variance 20² (3 + 6ρ) = 1920: its VaR at 99.5% is 112.87.
name: One-factor Gaussian model

marginals:
  market: {family: normal, mean: 0, sd: 1, category: systematic}
  own_a: {family: normal, mean: 0, sd: 1, category: specific}
  own_b: {family: normal, mean: 0, sd: 1, category: specific}
  own_c: {family: normal, mean: 0, sd: 1, category: specific}

copula: {family: independence}

variables:
  rho: 0.3
  stock_a: sqrt(rho) * market + sqrt(1 - rho) * own_a
  stock_b: sqrt(rho) * market + sqrt(1 - rho) * own_b
  stock_c: sqrt(rho) * market + sqrt(1 - rho) * own_c

loss: -20 * (stock_a + stock_b + stock_c)

simulation: {scenarios: 200_000, seed: 2026}
report:
  events:
    a_and_b_fall: {event: "stock_a < 0 and stock_b < 0"}   # 1/4 + arcsin(ρ) / 2π
