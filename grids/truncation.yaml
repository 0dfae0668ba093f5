# What the wrong kind of delayed entry costs. Each block's data are fitted in both ways.
name: truncation
seed: 2022
replicates: 1000
lr_power: false
fits:
  - {name: subject, truncation: subject}
  - {name: cluster, truncation: cluster}
grid:
  - baseline: {family: gompertz, a: 1e-4, b: 0.1}    # general practices
    clusters: 50
    cluster_size: 40
    sigma2: 0.1
    entry: {low: 50, high: 80, truncation: subject}
    follow_up: 10
    covariates: {trt: {dist: bernoulli}}
    scale: {trt: -0.3}
  - baseline: {family: gompertz, a: 1e-4, b: 0.1}    # twins who both lived to enter
    clusters: 1000
    cluster_size: 2
    sigma2: 0.5
    entry: {low: 50, high: 80, truncation: cluster}
    follow_up: 10
    covariates: {trt: {dist: bernoulli}}
    scale: {trt: -0.3}
