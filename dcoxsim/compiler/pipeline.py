"""Numba's compiler, with loops left as they are written.

LLVM would unroll and vectorise each loop for long trips. Ours are over lanes already, or over a handful of
parameters, where the extra set-up costs more than the loop. Left alone they also compile and load faster.
"""

from typing import Any

from numba.core import compiler, compiler_machinery, lowering, typed_passes


class _Lower(lowering.Lower):  # type: ignore[misc]
    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        self.function.attributes.add("optsize")


class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "dcoxsim_lowering"
    lowering_class = _Lower


compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)(_Lowering)


class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """For the `pipeline_class` of `njit`."""

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, title) for step, title in manager.passes
        ]
        manager.finalize()
        return [manager]
