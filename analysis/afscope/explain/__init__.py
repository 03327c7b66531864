"""SHAP attributions and the morphology map."""
