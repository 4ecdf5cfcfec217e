# Fonseca's exercise 1: variates by inversion. Their means are 0 and 3, and their standard deviations 1 and √3.
marginals:
  x: {family: normal, mean: 0, sd: 1}
  y: {family: poisson, mean: 3}
copula: {family: independence}
loss: x + y
simulation: {scenarios: 1e5, seed: 1}
