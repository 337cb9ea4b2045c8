"""Numerical work: arrays in, frozen dataclasses out."""
