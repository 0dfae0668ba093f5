# Every kind of setting that came with format 2.
name: stored-2
seed: 7
replicates: 3
estimands:
  - {name: gain, what: restricted_mean, time: 10, at: {trt: 1}, versus: {trt: 0}, effect: difference}
fits:
  - double
  - {name: lognormal, frailty_law: lognormal}
  - {name: boot, method: bootstrap, draws: 39}
  - {name: rate, function: rate}
grid:
  - baseline: {family: weibull, a: 8, b: 1.3}
    clusters: 12
    cluster_size: 20
    sigma2: 0.3
    censoring: 0.3
    covariates:
      trt: {dist: balanced, level: cluster}
      stage: {dist: categorical, levels: {I: 0.5, II: 0.3, III: 0.2}}
      x: {dist: normal}
      y: {dist: normal}
    correlation: {x: {y: 0.5}}
    scale: {trt: -0.4, "stage[T.II]": 0.3, "stage[T.III]": 0.6, x: 0.2, y: 0, "trt:x": 0.1}
    entry: {low: 0, high: 2, truncation: subject}
  - baseline: {family: exponential, a: 8}
    frailty: inverse_gaussian
    clusters: 20
    cluster_size: 10
    sigma2: 0.5
    accrual: 2
    follow_up: 12
    covariates: {trt: {dist: balanced}}
    scale: {trt: -0.4}
