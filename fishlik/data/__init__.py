"""From files and tables to validated, labelled arrays. Knows nothing of estimators."""
