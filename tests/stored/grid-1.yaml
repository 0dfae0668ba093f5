name: stored
seed: 5
replicates: 3
level: 0.9
profile_limits: true
tests: [no_frailty, proportional_hazards]
fits: [adjusted, {name: own, scale: [success], shape: [], frailty: false}]
grid:
  baseline: [{family: weibull, a: 20, b: 1.5}, {family: gompertz, a: 1e-3, b: 0.1}]
  n: 200
  clusters: 12
  cluster_sizes: {cv: 0.5}
  censoring: 0.4
  follow_up: 70
  sigma2: 1
  frailty: lognormal
  covariates:
    success: {dist: bernoulli, p: 0.5}
    score: {dist: normal, sd: 0.2}
    ward: {dist: uniform, level: cluster}
  scale: {success: 0.5, score: 1, ward: 0.2}
  shape: {success: 0.05}
