"""Other programs' formats: SBML and PEtab as the text of a model, and a model as SBML."""
