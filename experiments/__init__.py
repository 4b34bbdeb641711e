"""Configs in, tables and figures out: ``python -m experiments.run configs/NAME.toml --out DIR``.

docs/experiments.md describes the configs, and how to add a method or a data set.
"""
