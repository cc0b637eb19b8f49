"""How the command line logs. A program that embeds the library configures structlog itself."""

import logging
import sys

import structlog


def configure_logging(*, verbose: bool = False) -> None:
    """Log to standard error: for a person on a terminal, and as JSON lines otherwise."""
    renderers: list[structlog.typing.Processor]
    if sys.stderr.isatty():
        # The default formatter prints local variables, and one of those may be a password.
        plain = structlog.dev.plain_traceback
        renderers = [structlog.dev.ConsoleRenderer(exception_formatter=plain)]
    else:
        renderers = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            *renderers,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(
            logging.DEBUG if verbose else logging.INFO
        ),
        # Looked up at each use, because a progress bar redirects standard error while it runs.
        logger_factory=lambda *_: structlog.PrintLogger(sys.stderr),
    )
