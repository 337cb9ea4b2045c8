"""Counts and yes-or-no outcomes: `GLM_Error`."""
