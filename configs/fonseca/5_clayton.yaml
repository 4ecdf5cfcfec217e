# Fonseca's exercise 5: windstorm losses that are large together. Kendall's tau of 0.5 is theta = 2.
# Given one loss above its 99% point, the other is too with probability 0.7071.
marginals:
  france: {family: pareto, shape: 4, scale: 3}
  germany: {family: pareto, shape: 4, scale: 3}
copula: {family: clayton, tau: 0.5, survival: true}
loss: france + germany
simulation: {scenarios: 1e5, seed: 1}
report:
  events:
    joint: {event: "germany > 6.486833", given: "france > 6.486833"}
