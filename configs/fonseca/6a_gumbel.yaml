# Fonseca's exercise 6a: two copulas with one Pearson correlation have a similar TVaR but unlike joint tails.
# Here the TVaR at 99% is 18.75, and the event has probability 0.541.
marginals:
  x1: {family: gamma, shape: 3, scale: 1}
  x2: {family: gamma, shape: 3, scale: 1}
copula: {family: gumbel, pearson: 0.7}
loss: x1 + x2
simulation: {scenarios: 1e5, seed: 1}
report:
  level: 0.99
  events:
    joint: {event: "x2 > 8.405947", given: "x1 > 8.405947"}
