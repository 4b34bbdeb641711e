"""Rows to rows: transforms, covariates and lags."""
