"""The improvement step of `moead-pbil-ls`: rerouting that sees costs and delays."""
