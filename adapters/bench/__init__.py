"""Benchmarks: our strategies beside baselines that run here, and beside published figures."""

from alspt_stream.adapters.bench._benchmark import benchmark
from alspt_stream.adapters.bench._report import Report

__all__ = ["Report", "benchmark"]
