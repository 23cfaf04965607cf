"""scikit-learn estimators, and two base classes that make one from a loss and a penalty."""

from iadmm_model.extras import require

require("sklearn", "sklearn", "iadmm_model.estimators")

from iadmm_model.estimators.base import ConvexClassifier, ConvexRegressor  # noqa: E402
from iadmm_model.estimators.cross_validated import CrossValidated  # noqa: E402
from iadmm_model.estimators.elastic_net_glm import ElasticNetGLM  # noqa: E402
from iadmm_model.estimators.elastic_net_logistic import ElasticNetLogistic  # noqa: E402
from iadmm_model.estimators.elastic_net_svc import ElasticNetSVC  # noqa: E402
from iadmm_model.estimators.fused_lasso import FusedLasso  # noqa: E402
from iadmm_model.estimators.quantile_lasso import QuantileLasso  # noqa: E402
from iadmm_model.estimators.rank_lasso import RankLasso  # noqa: E402
from iadmm_model.estimators.sqrt_lasso import SqrtLasso  # noqa: E402

__all__ = [
    "ConvexClassifier",
    "ConvexRegressor",
    "CrossValidated",
    "ElasticNetGLM",
    "ElasticNetLogistic",
    "ElasticNetSVC",
    "FusedLasso",
    "QuantileLasso",
    "RankLasso",
    "SqrtLasso",
]
