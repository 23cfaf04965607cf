"""The errors and warnings of the modelling layer."""


class DCPError(ValueError):
    """The rules of disciplined convex programming do not show that the model is convex."""


class UnsupportedError(ValueError):
    """The model needs a feature that this library lacks, such as a Parameter in an exponent."""


class ParameterError(ValueError):
    """A Parameter has no value."""


class SolverError(RuntimeError):
    """The solve broke down."""


class StatusWarning(UserWarning):
    """A solve ended with a status other than optimal."""


class LimitWarning(StatusWarning):
    """A solve ended with the status `user_limit`."""


class DerivativeWarning(UserWarning):
    """A solution that is not unique, or not differentiable, was differentiated."""
