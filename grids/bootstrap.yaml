# Calibrated intervals (`bootstrap`) against maximum likelihood (`double`) and the adjusted method, on the same data.
name: bootstrap
seed: 2022
replicates: 4000
lr_power: false
fits:
  - double
  - adjusted
  - {name: bootstrap, method: bootstrap, draws: 79}
grid:
  - &usual                      # a treatment that varies within clusters, which also changes the shape
    baseline: &weibull {family: weibull, a: 20, b: 1.5}
    n: 300
    clusters: [5, 10, 20]
    censoring: 0.4
    sigma2: 1
    covariates: {trt: {dist: bernoulli}}
    scale: {trt: 0.5}
    shape: {trt: 0.05}
  - <<: *usual                  # heavy censoring
    baseline: [*weibull, &gompertz {family: gompertz, a: 1e-4, b: 0.1}]
    censoring: 0.8
    sigma2: 0.5
  - <<: *usual                  # unequal clusters
    baseline: *gompertz
    sigma2: 2
    cluster_sizes: {cv: 0.7}
  - &whole_clusters             # a treatment of whole clusters
    <<: *usual
    sigma2: 0.5
    covariates: {trt: {dist: balanced, level: cluster}}
    shape: {}
  - <<: *whole_clusters         # the same with unequal clusters and heavy censoring
    baseline: *gompertz
    censoring: 0.8
    cluster_sizes: {cv: 0.7}
  - <<: *whole_clusters         # no frailty
    sigma2: 0
  - <<: *whole_clusters         # a frailty that is not gamma
    frailty: lognormal
