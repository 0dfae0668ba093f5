# Maximum likelihood (`double`) against the Cox-Reid adjusted profile likelihood (`adjusted`), on the same data.
name: few-clusters
seed: 2022
replicates: 5000
lr_power: false
fits: [double, adjusted]
grid:
  baseline:
    - {family: weibull, a: 20, b: 1.5}
    - {family: gompertz, a: 1e-4, b: 0.1}
  n: 300
  clusters: [5, 10, 20, 100]
  censoring: [0, 0.4, 0.8]
  sigma2: [0.5, 1, 2]
  covariates:
    success: {dist: bernoulli, p: 0.5}
    score: {dist: normal, mean: 0, sd: 0.2}
  scale: {success: 0.5, score: 1}
  shape: {success: 0.05, score: 0.1}
