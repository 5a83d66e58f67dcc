"""The exceptions and warnings of fssc. Each message states the cause and how to fix it."""

from collections.abc import Sequence


class FsscError(ValueError):
    """The data or the settings are invalid."""


class AmbiguousInput(FsscError):
    """A file has more than one valid interpretation, and the caller must choose one.

    Attributes
    ----------
    option : str
        The argument of `fssc.load` that selects the interpretation.
    choices : tuple of str
        The values that the argument can take.
    """

    def __init__(self, message: str, option: str = "", choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.option = option
        self.choices = tuple(choices)


class ConvergenceWarning(UserWarning):
    """An iterative solver stopped before reaching its tolerance, so the result may be inaccurate."""


def format_error_message(error: Exception) -> str:
    """Return the user-facing message for an `FsscError` or a `MemoryError`."""
    if isinstance(error, MemoryError):
        return "There is not enough memory for this. Use fewer samples, or a smaller PCA size (dims)."
    return str(error)


def format_install_hint(package: str) -> str:
    """Return installation instructions for `package`, a dependency that has no wheel for some Python versions."""
    return f"Run `pip install {package}`, or use Python 3.14 if pip finds no wheel for this version."
