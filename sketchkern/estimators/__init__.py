"""scikit-learn estimators: validate, call a method, keep its model."""
