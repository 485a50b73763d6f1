"""SBML as the text of a model, by the specification of Level 3 Version 2 (Hucka and others, 2019)."""
