"""Whether the model suits the data: tests of residuals, warnings, ``check`` and ``auto``."""
