"""Plots, the HTML report, saved results and exports."""
