"""Operating models and simulation studies."""
