"""The errors and warnings of the modelling layer."""


class DCPError(ValueError):
    """The rules of disciplined convex programming do not show that a model or formula is convex.

    It is a `ValueError`, whose message names the part at fault.

    Examples
    --------
    >>> try:
    ...     im.Problem(im.Maximize(im.square(im.Variable()))).solve()
    ... except im.DCPError:
    ...     print("not convex")
    not convex
    """


class UnsupportedError(ValueError):
    """The model needs a feature that this library lacks. It is a `ValueError`.

    Examples
    --------
    >>> try:
    ...     im.Variable() ** im.Parameter(name="p")
    ... except im.UnsupportedError as error:
    ...     print(error)
    the exponent p sets the curvature, so it must be a number
    """


class ParameterError(ValueError):
    """A Parameter has no value. It is a `ValueError`.

    Examples
    --------
    >>> try:
    ...     im.Problem(im.Minimize(im.square(im.Variable() - im.Parameter()))).solve()
    ... except im.ParameterError:
    ...     print("set its value first")
    set its value first
    """


class SolverError(RuntimeError):
    """A solve broke down, or its status was not "optimal" where that is needed.

    A derivative, a covariance and a PyTorch layer need it. This is a `RuntimeError`.

    Examples
    --------
    >>> import warnings
    >>> x = im.Variable()
    >>> problem = im.Problem(im.Minimize(x), [x >= 1, x <= 0])
    >>> with warnings.catch_warnings(action="ignore"):
    ...     _ = problem.solve()
    >>> try:
    ...     problem.covariance(x)
    ... except im.SolverError as error:
    ...     print(error)
    covariance() needs an optimal solution, and the status is infeasible
    """


class StatusWarning(UserWarning):
    """A solve's status is not "optimal", or its infimum is not attained. It is a `UserWarning`.

    Examples
    --------
    >>> import warnings
    >>> x = im.Variable()
    >>> with warnings.catch_warnings(action="ignore", category=im.StatusWarning):
    ...     im.Problem(im.Minimize(x), [x >= 1, x <= 0]).solve()
    inf
    """


class LimitWarning(StatusWarning):
    """A solve ended with the status "user_limit". It is a `StatusWarning`.

    Examples
    --------
    >>> import warnings
    >>> x = im.Variable(2)
    >>> problem = im.Problem(im.Minimize(im.log_sum_exp(x)), [x[0] + 2 * x[1] >= 1])
    >>> with warnings.catch_warnings(action="ignore", category=im.LimitWarning):
    ...     _ = problem.solve(max_iter=1, finish=False)
    >>> problem.status
    'user_limit'
    """


class DerivativeWarning(UserWarning):
    """A solution that is not unique, or not differentiable, was differentiated.

    It is a `UserWarning`. To stop there instead, make it an error.

    Examples
    --------
    >>> import warnings
    >>> x, p = im.Variable(2), im.Parameter(value=1.0)
    >>> problem = im.Problem(im.Minimize(im.square(x[0] + x[1] - p)))
    >>> _ = problem.solve(requires_grad=True)
    >>> p.delta = 1.0
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     problem.derivative()
    >>> caught[0].category is im.DerivativeWarning
    True
    """
