"""A problem as a Pyomo model, a CasADi Opti or an ``.nl`` file, and the way back to a result."""
