"""Moved to `gaussian_process`."""

from .gaussian_process import Covariance as Covariance
