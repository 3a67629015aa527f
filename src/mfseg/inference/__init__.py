"""Models, the Gibbs sampler that serves them all, and posterior summaries."""
