from . import datasets as datasets
from . import exceptions as exceptions
from . import simulate as simulate
from .analysis.model import Analysis as Analysis
from .analysis.model import analyze as analyze
from .analysis.regressor import SpatialRegressor as SpatialRegressor
from .averaging.model import Average_SARAR as Average_SARAR
from .averaging.model import Average_SARAR_FE as Average_SARAR_FE
from .glm.model import GLM_Error as GLM_Error
from .inputs.files import join_table as join_table
from .inputs.files import read_map as read_map
from .inputs.files import read_table as read_table
from .inputs.files import read_weights as read_weights
from .inputs.weights.recipes import build_weights as build_weights
from .results.compare import compare as compare
from .results.display.report import write_report as write_report
from .sarar.gmm import GM_SARAR as GM_SARAR
from .sarar.model import ML_SARAR as ML_SARAR
from .sarar.model import ML_SARAR_FE as ML_SARAR_FE
from .sarar.random_effects import ML_SARAR_RE as ML_SARAR_RE
from .shrinkage.model import Shrinkage_Error as Shrinkage_Error
from .shrinkage.model import Shrinkage_Lag as Shrinkage_Lag
from .storage import load as load
from .transfer.model import Lasso_Lag as Lasso_Lag
from .transfer.model import TranSAR as TranSAR
from .transfer.regions.summary import SourceSummary as SourceSummary

__version__: str
