"""The misfit as a function of the variables, with its derivatives."""
