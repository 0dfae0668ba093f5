# A small study to start from. A list is an axis, and the scenarios are the product of the axes.
name: quick
seed: 2022
replicates: 2000
grid:
  baseline:
    - {family: weibull, a: 20, b: 1.5}
    - {family: gompertz, a: 1e-4, b: 0.1}
  n: 300
  clusters: [10, 100]
  censoring: 0.4
  sigma2: [0, 2]
  covariates:
    success: {dist: bernoulli, p: 0.5}
    score: {dist: normal, mean: 0, sd: 0.2}
  scale: {success: 0.5, score: 1}
  shape: {success: 0.05, score: 0.1}
