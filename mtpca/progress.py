"""The package's progress bars, for a user's own loops. Release 0.1's examples import them from here."""

from mtpca.support.progress import progress, quiet

__all__ = ["progress", "quiet"]
