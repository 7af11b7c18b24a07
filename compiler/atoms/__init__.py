"""One `Atom` for each nonlinear function (`functions`) and each risk measure (`risk`)."""
