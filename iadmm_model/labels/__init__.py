"""How the labels of pandas and xarray data pass through a model."""
