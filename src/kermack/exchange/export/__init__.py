"""A model as SBML, Level 3 Version 2. It is written here, since libsbml keeps only 15 digits."""
