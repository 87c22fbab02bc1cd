"""Random effects within a component: growth mixtures, or latent class mixed models."""
