# Table 1 of Begun and Kulinskaya (arXiv 2206.05141): 1,440 scenarios.
name: table1
seed: 2022
replicates: 5000
grid:
  baseline:
    - {family: weibull, a: 20, b: 1.5}
    - {family: gompertz, a: 1e-4, b: 0.1}
  n: [300, 1000, 10000]
  clusters: [10, 100]
  censoring: [0, 0.4, 0.8]
  sigma2: [0, 0.5, 1, 2, 5]
  covariates:
    success: {dist: bernoulli, p: [0.25, 0.5]}
    score: {dist: normal, mean: 0, sd: 0.2}  # the paper says variance 0.2, but its tables fit sd 0.2
  scale:
    - {success: 0.5, score: 1}
    - {success: -0.5, score: -1}
  shape:
    - {success: 0.05, score: 0.1}
    - {success: -0.05, score: -0.1}
