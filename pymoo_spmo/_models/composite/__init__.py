"""Models of what is measured, and objectives and constraints computed from samples of those.

Astudillo and Frazier, "Bayesian optimization of composite functions" (2019). A problem without
formulas, scenarios, targets or chances never comes here.

q: measurements      k: outputs      c: points      S: samples
"""
