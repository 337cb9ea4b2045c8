"""The plots that every fit offers, and the parts that all plots share.

Importing these modules does not import matplotlib.
"""
