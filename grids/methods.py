"""An estimator for the grid `methods`. It needs lifelines: pip install lifelines."""

from lifelines import CoxPHFitter


def cox(data, scenario):
    """The Cox model, which ignores the clusters."""
    fit = CoxPHFitter().fit(data[["time", "event", "trt"]], "time", "event")
    return {"scale.trt": {"estimate": fit.params_["trt"], "se": fit.standard_errors_["trt"]}}
