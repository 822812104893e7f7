"""Export, plots and pages."""
