"""Where the modules and classes of past releases are now. Stored fits name them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType
from typing import Any, ClassVar

# The old folder, the new one, and what went there: "name", or "old>new". A name in
# capitals is a class, and then the first two are the old and the new module.
MOVES = """
kernels kernels.matrices matrix factor filters logdet mixed_logdet spectrum symmetry
kernels kernels.likelihood search information mixed_likelihood>mixed batch regression
kernels kernels.likelihood jacobian
kernels kernels.solvers projection twosls lasso simplex spreg_seam
kernels kernels.inference multipliers conditional residual_tests moran
kernels.likelihood kernels.likelihood.concentrated Point Likelihood
inputs inputs.tables table numeric layout missing rank columns
inputs inputs.formulas formula formula_columns>variables
inputs inputs.weights align advice recipes neighbours geometry
inputs inputs.prediction new_data new_map
cli.reading inputs.formulas safe_formula safe_expression
inputs.weights inputs.weights.loading Weights
inputs.files inputs.formulas regressors>text_columns
inputs.files inputs.files.tabular table cells clean columns delimited layout workbook
inputs.files inputs.files.vector maps layers points shapefile
results results.display summary tables markup narrative>words report plots
inputs.files.layout inputs.files.tabular.header _Shape>Shape
results.compare results.compare.columns _Column>Column
results.fit results.panels.fit PanelFit
results.prediction results.predictor Predictor
results.report results.display.pictures Picture
results.plots results.display.plots charts common style
averaging averaging menu>model_space pool>candidates models>candidate_fits report>words
averaging averaging.choice blend criteria measures stepwise weighing
averaging.menu averaging.model_space Menu>ModelSpace
averaging.pool averaging.candidates Pool>Fitter
averaging.models averaging.candidate_fits Models>CandidateFits
shrinkage shrinkage report>words collinearity>record
shrinkage shrinkage.stein pair>nested rule>options estimators selection uncertainty
shrinkage shrinkage.performance risk moments efficiency resampling
shrinkage.pair shrinkage.stein.nested Pair>NestedFits
shrinkage.rule shrinkage.stein.options Rule>ShrinkageOptions
transfer transfer base>sparse_fit report>words
transfer transfer.stages algorithm>pooling detection correction variation
transfer transfer.regions one_map sources source>summary storage>summary_file matching
transfer transfer.regions pretrained frames>shared_formula region target
transfer transfer.regions study>target_and_sources
transfer transfer.lasso plan>options stage>penalised selection losses first_stage
transfer transfer.regions jacobian>series_curve
transfer.jacobian kernels.matrices.mixed_logdet Jacobian>LogdetSum
transfer.jacobian _moved OneLag>Wrapper SeveralLags>Wrapper
transfer.losses transfer.lasso.losses Likelihood>LikelihoodLoss
transfer.plan transfer.lasso.options Plan>LassoOptions
transfer.stage transfer.lasso.penalised Stage>PenalisedFit
transfer.study transfer.regions.target_and_sources Study>TargetAndSources
cli cli.fitting models blanks run
cli cli.reading study>dataset terms weights
cli cli.writing folder layer outputs
cli.reading cli.reading.files Joined
cli.study cli.reading.dataset Study>Inputs
inputs inputs sample>dataset
inputs.sample inputs.dataset Sample>Dataset
"""

_MODULES: dict[str, str] = {}
_CLASSES: dict[str, dict[str, tuple[str, str]]] = {}
for _old, _new, *_names in map(str.split, MOVES.strip().splitlines()):
    _old, _new = f"spreg_ext.{_old}", f"spreg_ext.{_new}"
    for _was, _, _now in (name.partition(">") for name in _names):
        if _was[0].islower():
            _MODULES[f"{_old}.{_was}"] = f"{_new}.{_now or _was}"
        else:
            _CLASSES.setdefault(_old, {})[_was] = _new, _now or _was


class Wrapper:
    """A retired class that held one value, which `Renamed` takes out."""


class Renamed:
    """`class A(Renamed, old="new")` knows an attribute by its old name too."""

    _new_names: ClassVar[dict[str, str]] = {}

    def __init_subclass__(cls, **names: str) -> None:
        cls._new_names = cls._new_names | names
        for old, new in names.items():
            setattr(cls, old, property(attrgetter(new)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            if isinstance(value, Wrapper):
                (value,) = vars(value).values()
            vars(self)[self._new_names.get(name, name)] = value


class _Loader(SourceFileLoader):
    """Gives the module, or its successor, and lets it find the classes that left."""

    def exec_module(self, module: ModuleType) -> None:
        if self.name in _MODULES:
            module = sys.modules[self.name] = import_module(_MODULES[self.name])
        else:
            super().exec_module(module)
        known = vars(module).setdefault("_departed", {})
        known.update(_CLASSES.get(self.name, {}))

        def departed(name: str) -> Any:
            if name not in known:
                raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
            return getattr(import_module(known[name][0]), known[name][1])

        vars(module)["__getattr__"] = departed


class Finder:
    """An entry of `sys.meta_path` that answers for the names in `MOVES` alone."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name in _MODULES:
            return ModuleSpec(name, _Loader(name, ""))
        spec = PathFinder.find_spec(name, path) if name in _CLASSES else None
        if spec and spec.origin:
            spec.loader = _Loader(name, spec.origin)
        return spec
