# Tables A.1 and A.2 of Begun and Kulinskaya (arXiv 2206.05141): hazards are proportional, and each data set is
# fitted with and without the shape term.
name: overparametrised
seed: 2022
replicates: 5000
fits: [single, double]
grid:
  baseline:
    - {family: weibull, a: 20, b: 1.5}
    - {family: gompertz, a: 1e-4, b: 0.1}
  n: [300, 1000]
  clusters: [10, 100]
  censoring: [0, 0.4]
  sigma2: [0, 2]
  covariates:
    success: {dist: bernoulli, p: 0.5}
    score: {dist: normal, mean: 0, sd: 0.2}
  scale: {success: -0.5, score: -1}
  shape: {success: 0, score: 0}
