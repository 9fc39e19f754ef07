"""Growth curves and length-at-age distributions."""
