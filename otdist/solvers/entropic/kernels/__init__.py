"""The Gibbs kernel exp(−C/reg) of one pair, applied in the log domain."""
