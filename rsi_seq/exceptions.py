"""The one error and the one warning that users meet. `errors.py` helps to word them."""


class RsiError(ValueError):
    """Bad input. The message names the place and says what to do.

    Example:
        >>> import rsi_seq as rsi
        >>> try:
        ...     rsi.load("absent.nc")
        ... except rsi.RsiError as error:
        ...     print("absent.nc" in str(error))
        True
    """


class RsiWarning(UserWarning):
    """Something was capped, assumed or could not be estimated.

    Example:
        >>> import rsi_seq as rsi
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", rsi.RsiWarning)  # stop at the first one
        ...     rules = rsi.scenario_rulebook()
    """
