"""The multiscale Potts prior, the one Gibbs sampler, and what a run reports."""
