"""Errors whose text is fit to show to a user as it stands."""


class FieldloomError(Exception):
    """Names its cause in one or two plain lines. The command prints it without a traceback."""
