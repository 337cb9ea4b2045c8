"""The modules and classes that old pickles name, whether or not they still exist."""

from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# A line is a module of 0.1.0 or 0.2.0, and the classes in it that a pickle can name.
# After "=" stands the tag, in storage/records.py, of the class that took its place.
# The others were caches, or are read by the upgrade of the fit that holds them.
PICKLED = """
analysis.chosen Chosen
analysis.findings Findings
analysis.prediction.curves Curves=curves CurvedComponent=curved_component
analysis.prediction.gaussian_process GaussianProcess=gaussian_process
analysis.prediction.gaussian_process Scaling=process_scaling
analysis.prediction.members Regression
analysis.prediction.mix Mix=mix
averaging.blend Blend=blend
averaging.candidate_fits CandidateFits
averaging.candidates Candidate=candidate Fitter
averaging.choice.blend Blend=blend
averaging.menu Menu=model_space
averaging.model_space ModelSpace=model_space
averaging.models Models
averaging.pool Candidate=candidate Pool
inputs.columns Durbin=durbin
inputs.formula Coding=coding Side=formula_side
inputs.formula_columns Sources=formula_columns
inputs.formulas.coding Coding=coding Side=formula_side
inputs.formulas.lags Lags=time_lags Shift=time_lag
inputs.formulas.variables Sources=formula_columns
inputs.options Settings=settings
inputs.panels.past Past=past
inputs.sample Sample=dataset Uncut=all_rows
inputs.table Table=table
inputs.tables.columns Durbin=durbin
inputs.tables.table Table=table
kernels.batch Fits
kernels.factor OrderedForm
kernels.inference.robust Clusters Independent Kernel
kernels.likelihood Likelihood
kernels.likelihood.batch Fits
kernels.likelihood.concentrated Likelihood
kernels.likelihood.regression Regression
kernels.likelihood.search Estimate=estimate
kernels.logdet CentredCurve EigenCurve=eigenvalue_logdet SparseCurve
kernels.matrices.banded Band Packed
kernels.matrices.factor BandedForm LopsidedBand OrderedForm
kernels.matrices.iterative ProductForm Spectrum
kernels.matrices.logdet CentredCurve EigenCurve=eigenvalue_logdet SparseCurve
kernels.matrices.matrix CentredMatrix SpatialMatrix=weights
kernels.matrices.moments Moments
kernels.matrices.series SeriesCurve _sums
kernels.matrices.spectrum Interval=range Unbounded=unbounded_range
kernels.matrices.symmetry SymmetricForm
kernels.matrix CentredMatrix SpatialMatrix=weights
kernels.panels.bias Corrected=corrected_estimate
kernels.panels.effects Cells=panel_cells Dummies Projection
kernels.panels.regressions DynamicRegression UnbalancedRegression
kernels.panels.traces BalancedCurve
kernels.regression Regression
kernels.search Estimate=estimate
kernels.spectrum Interval=range
kernels.symmetry SymmetricForm
results.component Component=component Fitted
results.diagnostics Test
results.display.record Section
results.impacts Impacts Simulation
results.inference.kind Inference=inference
results.panels.stability Stability
sarar.instruments Instruments=instruments
sarar.moments Moments
sarar.specification Specification=specification
shrinkage.arguments Arguments
shrinkage.estimators Estimates
shrinkage.pair Pair
shrinkage.record ShrinkageRecord
shrinkage.rule Rule
shrinkage.stein.estimators Estimates
shrinkage.stein.nested NestedFits
shrinkage.stein.options ShrinkageOptions
transfer.algorithm Learner Transfer
transfer.correction Correction
transfer.jacobian OneLag SeveralLags SeriesCurve=polynomial_logdet
transfer.lasso.options LassoOptions=lasso_options
transfer.lasso.penalised PenalisedFit
transfer.one_map Atlas=atlas
transfer.plan Plan=lasso_options
transfer.region Region=region
transfer.regions.one_map Atlas=atlas
transfer.regions.region Region=region
transfer.regions.series_curve SeriesCurve=polynomial_logdet
transfer.stage Stage
transfer.stages.correction Correction
transfer.stages.pooling Learner Transfer
transfer.stages.variation Variation
transfer.steps Steps=steps
transfer.variation Variation
"""
# Classes that moved and need no upgrade, or that upgrade themselves.
MOVED = {
    "analysis.prediction.covariance": {
        "Covariance": "analysis.prediction.gaussian_process"
    },
    "results.compare": {"Comparison": "results.compare.table"},
    "results.fit": {"PanelFit": "results.panels.fit"},
    "transfer.source": {"SourceSummary": "transfer.regions.summary"},
}

_TAGS: dict[str, dict[str, str]] = {module: {} for module in MOVED}
for _module, *_classes in map(str.split, PICKLED.strip().splitlines()):
    _TAGS.setdefault(_module, {}).update(name.partition("=")[::2] for name in _classes)
_PACKAGES = {module.rpartition(".")[0] for module in _TAGS}


class Retired:
    """An object of a class that is gone: its attributes, and no behaviour."""

    tag = ""


@cache
def _retired(name: str, tag: str) -> type:
    return type(name, (Retired,), {"tag": tag})


class _Loader(SourceFileLoader):
    """Runs the module if it still exists, and answers for the classes that it lacks."""

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        short = self.name.removeprefix("spreg_ext.")

        def departed(name: str) -> Any:
            if home := MOVED.get(short, {}).get(name):
                return getattr(import_module(f"spreg_ext.{home}"), name)
            if name in _TAGS.get(short, {}):
                return _retired(name, _TAGS[short][name])
            raise AttributeError(f"module {self.name!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = departed


class Finder:
    """An entry of `sys.meta_path` that answers for the modules above alone."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, short = name.partition(".")
        if package != "spreg_ext" or not (short in _TAGS or short in _PACKAGES):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            return ModuleSpec(name, _Loader(name, ""), is_package=short in _PACKAGES)
        if short not in _TAGS:
            return None
        spec.loader = _Loader(name, spec.origin)
        return spec
