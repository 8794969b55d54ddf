"""The likelihoods and the bootstrap, as users specify them."""
