# Patients of general practices, with age as the time scale. They enter between 50 and 80, and are followed for 10 years.
name: registry
seed: 1
replicates: 500
estimands:                      # covariates that `at` does not set take their median
  - {name: years_gained, what: restricted_mean, given: 65, time: 90, at: {trt: 1}, versus: {trt: 0}, effect: difference}
grid:
  baseline: {family: gompertz, a: 1e-4, b: 0.1}
  n: 5000                       # those who are seen
  clusters: 50
  cluster_sizes: {cv: 0.5}      # practices differ in size
  sigma2: [0.05, 0.2]
  entry: {low: 50, high: 80, truncation: subject}    # a practice is seen whoever died before entry
  follow_up: 10                 # counted from entry
  covariates:
    trt: {dist: bernoulli, p: 0.3}
    deprivation: {dist: normal}
  correlation: {trt: {deprivation: -0.3}}
  scale: {trt: -0.3, deprivation: 0.2}
