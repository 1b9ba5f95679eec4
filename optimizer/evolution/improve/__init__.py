"""The local search of `moead-pbil-ls`, which reroutes paths by their costs and delays."""
