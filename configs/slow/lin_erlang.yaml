# Lin's experiment: an Erlang mixture fitted to 8,000 synthetic paths of twelve monthly prices.
#   capmodel run configs/slow/lin_erlang.yaml      the exact VaR and TVaR, beside the simulated ones
#   capmodel validate runs/lin_erlang              his tests and moments, and a copula model's SCR
name: Lin's 12-variate experiment (synthetic data)
submodels:
  prices:
    model: erlang_mixture
    risks: [x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12]
    data: {file: ../../sample_data/synthetic_lin_12.parquet}
loss: (x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9 + x10 + x11 + x12) / 12
simulation: {scenarios: 1e6, seed: 2011}
report:
  thresholds: [1.25, 1.5, 2]   # each also gets its stop-loss premium
