"""How the labels of pandas and xarray data pass through a model."""

from iadmm_model.labels import locating  # noqa: F401  # it enters itself as `Expression.loc`
